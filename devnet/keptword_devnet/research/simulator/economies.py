"""What makes a seed cheap. Only pure functions are memoised, so a run goes exactly as it would without."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from unittest.mock import patch

from nacl.bindings import crypto_sign_open

from keptword.protocol import keys


@contextmanager
def economies() -> Iterator[None]:
    """Every node checks the same signatures, and warns of faults that we cause on purpose."""
    logger = logging.getLogger("keptword")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with patch.object(keys, "crypto_sign_open", lru_cache(maxsize=None)(crypto_sign_open)):
            yield
    finally:
        logger.setLevel(level)
