"""TLS contexts from the files that config.toml names, and a watch on their certificates' expiry."""

import asyncio
import logging
import ssl
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from keptword.errors import Refusal
from keptword.operator.config import ApiConfig, Config, PeersConfig

NOTICE_SECONDS = 14 * 86_400
"""The warnings begin this long before a certificate expires, or in the last quarter of its life if that is shorter."""
WARNING_INTERVAL_SECONDS = 3600

log = logging.getLogger("keptword.node")


class Validity(NamedTuple):
    start: datetime
    end: datetime


class Certificates:
    """The contexts of both ports, None where TLS is off. An encrypted TLS key takes the node's passphrase."""

    def __init__(self, home: Path, config: Config, passphrase: str | None) -> None:
        self._home, self._config, self._passphrase = home, config, passphrase
        self.validity: dict[str, Validity] = {}
        """By port, of the certificate that is served there. In a chain it is the one that expires first."""
        self.api = self._server("api", config.api)
        self.peers = self._server("peers", config.peers)
        self.peers_client = self._client() if self.peers else None

    def reload(self) -> None:
        """Serve renewed certificates. Bad files change nothing, because they are tried on a spare first."""
        try:
            Certificates(self._home, self._config, self._passphrase)
            if self.api:
                self._load(self.api, "api", self._config.api)
            if self.peers:
                self._load(self.peers, "peers", self._config.peers)
        except Refusal as refusal:
            log.error("keeping the old certificates: %s", refusal.detail, extra={"code": refusal.code})
        else:
            log.info("reloaded the certificates")
            self.warn_of_expiry()

    def seconds_left(self, port: str) -> float:
        return self.validity[port].end.timestamp() - time.time()

    def warn_of_expiry(self) -> None:
        """The node goes on, because links that are up stay up, and a validator can still dial the others."""
        for port, (start, end) in self.validity.items():
            left = self.seconds_left(port)
            if left < min(NOTICE_SECONDS, (end - start).total_seconds() / 4):
                log.warning(
                    "the certificate in '%s.tls_certificate' %s at %s; renew it, and send the node SIGHUP",
                    *(port, "expired" if left < 0 else "expires", f"{end:%Y-%m-%d %H:%M} UTC"),
                    extra={"code": "certificate_expired" if left < 0 else "certificate_expiring"},
                )

    async def watch(self) -> None:
        while True:
            self.warn_of_expiry()
            await asyncio.sleep(WARNING_INTERVAL_SECONDS)

    def _server(self, name: str, section: ApiConfig | PeersConfig) -> ssl.SSLContext | None:
        if section.tls_certificate is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._load(context, name, section)
        return context

    def _load(self, context: ssl.SSLContext, name: str, section: ApiConfig | PeersConfig) -> None:
        assert section.tls_certificate and section.tls_key
        certificate = self._readable(section.tls_certificate, f"{name}.tls_certificate")
        key = self._readable(section.tls_key, f"{name}.tls_key")
        try:
            # Given no password at all, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(certificate, key, lambda: self._passphrase or "")
        except (ssl.SSLError, ValueError) as error:
            if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise Refusal("bad_tls", f"{key} is not the key of the certificate {certificate}") from None
            raise Refusal(
                "bad_tls",
                f"cannot use {certificate} with {key}: both must be in PEM form, and an encrypted key must "
                "have the same passphrase as the node's key",
            ) from None
        self.validity[name] = _validity(certificate)

    def _client(self) -> ssl.SSLContext:
        """Trusts the authorities in `tls_ca` alone, or else the system's."""
        setting = self._config.peers.tls_ca
        authorities = self._readable(setting, "peers.tls_ca") if setting else None
        try:
            return ssl.create_default_context(cafile=authorities)
        except ssl.SSLError:
            raise Refusal("bad_tls", f"{authorities} ('peers.tls_ca') holds no PEM certificate") from None

    def _readable(self, setting: Path, name: str) -> Path:
        path = self._home / setting
        try:
            path.open("rb").close()
        except OSError as error:
            raise Refusal("bad_tls", f"cannot read {path} ('{name}'): {error.strerror}") from None
        return path


def _validity(path: Path) -> Validity:
    # Only a node with TLS should pay for this import.
    from cryptography.x509 import InvalidVersion, load_pem_x509_certificates

    try:
        chain = load_pem_x509_certificates(path.read_bytes())
        periods = [Validity(each.not_valid_before_utc, each.not_valid_after_utc) for each in chain]
    except (OSError, ValueError, InvalidVersion) as error:
        # OpenSSL has accepted it, and is the more lenient. An alert on the metric then fires rather than sleeps.
        log.warning("cannot tell when %s expires, so it counts as expired: %s", path, error)
        return Validity(*[datetime.fromtimestamp(0, UTC)] * 2)
    return min(periods, key=lambda period: period.end)
