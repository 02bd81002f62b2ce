"""Keys that live elsewhere: in an HSM, a cloud's key service or another process."""

from typing import Protocol

from keptword.errors import Refusal
from keptword.protocol.keys import Key, verify


class Signer(Protocol):
    """Whatever holds an Ed25519 key."""

    @property
    def public(self) -> bytes:
        """The 32 bytes of the public key."""

    def sign(self, message: bytes) -> bytes:
        """The 64-byte signature of the whole message: pure Ed25519, with no hash beforehand and no context."""


class ExternalKey(Key):
    """A `Signer` that goes wherever a `Key` does. Each signature is checked, so a wrong key or mode shows at once."""

    __slots__ = ("_signer",)

    def __init__(self, signer: Signer) -> None:
        self._signer = signer
        self.public = bytes(signer.public)
        self.address = self.public.hex()
        if len(self.public) != 32:
            raise Refusal(
                "bad_key",
                f"a signer's public key is 32 raw bytes, not {len(self.public)}; of a DER key, take the last 32",
            )

    @property
    def seed(self) -> bytes:
        raise Refusal("bad_key", "this key is held by a signer, and cannot be read or saved")

    def sign(self, message: bytes) -> bytes:
        signature = bytes(self._signer.sign(message))
        if not verify(self.public, message, signature):
            raise Refusal(
                "bad_signature",
                f"the signer's answer is no signature by {self.address}; it must use that key, and pure Ed25519",
            )
        return signature

    def __repr__(self) -> str:
        return f"ExternalKey({self.address})"
