"""Where the validators can be dialled. Each signs its own address, so a peer can pass it on but not alter it.

The latest by its signer's clock wins. That clock may once have been ahead, so a validator that is shown an outdated
address of its own which outranks the present one signs the present one again, with a later time.
"""

import logging
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from keptword.engines.embedded.messages import Address, Addresses, decode_message, encode_message
from keptword.engines.embedded.settings import is_peer_url
from keptword.errors import Refusal
from keptword.protocol.encoding import pack
from keptword.protocol.keys import Key, verify
from keptword.protocol.validators import MAX_VALIDATORS

log = logging.getLogger(__name__)

MOVE_PAUSE_S = 1
"""Each change of URL costs a write, a dial and a broadcast, so a validator may not make many."""


class AddressBook:
    """Kept on disk so that a node still finds the chain after its seeds have left. Losing it is harmless."""

    def __init__(self, folder: Path, genesis_hash: bytes, is_validator: Callable[[str], bool]) -> None:
        self._path = folder / "addresses.1"
        self._genesis_hash = genesis_hash
        self._is_validator = is_validator
        self._settled_s: dict[bytes, float] = {}
        self._key: Key | None = None
        self._own: list[Address] = []
        self._others: dict[str, Address] = {}
        try:
            saved = decode_message(self._path.read_bytes())
            self._take(saved.addresses if isinstance(saved, Addresses) else ())
        except (OSError, Refusal):
            self._others.clear()

    def advertise(self, key: Key, url: str) -> None:
        self._key = key
        self._sign(key, url, time.time_ns() // 10**6)

    def _sign(self, key: Key, url: str, time_ms: int) -> None:
        self._own = [Address(key.public, url, time_ms, key.sign(self._message(url, time_ms)))]

    def _message(self, url: str, time_ms: int) -> bytes:
        return b"keptword/address/1\n" + pack([self._genesis_hash, url, time_ms])

    def urls(self) -> dict[str, str]:
        return {key: address.url for key, address in self._others.items() if self._is_validator(key)}

    def message(self) -> Addresses:
        return Addresses((*self._own, *[self._others[key] for key in self.urls()][:MAX_VALIDATORS]))

    def learn(self, addresses: Iterable[Address]) -> bool:
        """Returns whether we have news for our peers: a validator's new URL, or our own signed again."""
        before, own = self.urls(), self._own
        self._take(addresses)
        if self.urls() == before:
            return self._own != own
        self._others = {key: self._others[key] for key in self.urls()}
        try:
            self._path.write_bytes(encode_message(Addresses(tuple(self._others.values()))))
        except OSError as error:
            log.warning("cannot save the peers' addresses in %s: %s", self._path, error.strerror)
        return True

    def _take(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            key, url, time_ms, signature = address
            own = next((each for each in self._own if each.key == key), None)
            known = own or self._others.get(key.hex())
            if not self._is_validator(key.hex()) or (known and known.time_ms >= time_ms):
                continue
            if not is_peer_url(url) or not verify(key, self._message(url, time_ms), signature):
                raise Refusal("bad_signature", "an address is malformed or not signed by its validator")
            if known and known.url != url:
                if time.monotonic() < self._settled_s.get(key, 0):
                    continue
                self._settled_s[key] = time.monotonic() + MOVE_PAUSE_S
            if own is None:
                self._others[key.hex()] = address
            elif self._key and own.url != url:
                self._sign(self._key, own.url, time_ms + 1)
