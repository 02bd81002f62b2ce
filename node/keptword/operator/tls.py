"""TLS contexts from the files that config.toml names."""

import logging
import ssl
from pathlib import Path

from keptword.errors import Refusal
from keptword.operator.config import ApiConfig, Config, PeersConfig

log = logging.getLogger("keptword.node")


class Certificates:
    """The contexts of both ports, None where TLS is off. An encrypted TLS key takes the node's passphrase."""

    def __init__(self, home: Path, config: Config, passphrase: str | None) -> None:
        self._home, self._config, self._passphrase = home, config, passphrase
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
