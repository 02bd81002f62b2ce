"""What makes a seed cheap, without changing how it goes.

Ed25519 is replaced by a hash that anyone could compute. That loses nothing, because the liars are scripts that sign
only with their own keys, and a signature that they garble or attribute to another still fails.
"""

import gc
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from hashlib import blake2b
from unittest.mock import patch

from nacl.exceptions import BadSignatureError

from keptword.node import core
from keptword.protocol import keys
from keptword.protocol.tx import decode_tx

_SIGNATURE_BYTES = 64


def _sign(message: bytes, secret: bytes) -> bytes:
    """The second half of libsodium's secret key is the public key."""
    return blake2b(message, key=secret[32:]).digest() + message


def _open(signed: bytes, public: bytes) -> None:
    if blake2b(signed[_SIGNATURE_BYTES:], key=public).digest() != signed[:_SIGNATURE_BYTES]:
        raise BadSignatureError


@contextmanager
def economies() -> Iterator[None]:
    logger = logging.getLogger("keptword")
    with ExitStack() as stack:
        # The nodes would warn of faults that we cause on purpose.
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        # A run leaves little garbage before its end, and looking for it takes a tenth of the time.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(1_000_000)
        stack.enter_context(patch.multiple(keys, crypto_sign=_sign, crypto_sign_open=_open))
        stack.enter_context(patch.object(core, "decode_tx", lru_cache(maxsize=None)(decode_tx)))
        yield
