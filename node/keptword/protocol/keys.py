"""Ed25519. Everything verifies with libsodium, because libraries disagree about odd keys and would split a chain."""

import os
from typing import Self

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError

from keptword.errors import Refusal


class Key:
    """A signing key. Its `repr` shows the address and never the secret."""

    __slots__ = ("_secret", "address", "public")

    def __init__(self, seed: bytes) -> None:
        if len(seed) != 32:
            raise Refusal("bad_key", f"an Ed25519 seed has 32 bytes, not {len(seed)}")
        self.public, self._secret = crypto_sign_seed_keypair(seed)
        self.address = self.public.hex()

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(32))

    @property
    def seed(self) -> bytes:
        return self._secret[:32]

    def sign(self, message: bytes) -> bytes:
        return crypto_sign(message, self._secret)[:64]

    def __repr__(self) -> str:
        return f"Key({self.address})"


def verify(public: bytes, message: bytes, signature: bytes) -> bool:
    if len(public) != 32 or len(signature) != 64:
        return False
    try:
        crypto_sign_open(signature + message, public)
    except BadSignatureError:
        return False
    return True
