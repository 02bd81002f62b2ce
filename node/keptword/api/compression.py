"""Compresses what a shopper's browser fetches for a badge. Other answers are never compressed, and pay nothing."""

import gzip
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import cast

from aiohttp import web

Compressor = Callable[[bytes], bytes]

_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?![.0]*[1-9]))", re.IGNORECASE)

constant: Compressor = cache(partial(gzip.compress, mtime=0))
"""Remembers every body, so it is only for those that never change."""

BY_PATH: Mapping[str, Compressor] = {
    "/v1/genesis": constant,
    # A proof is mostly hashes in base64, which a higher level would hardly shrink further.
    "/v1/reputation/{account}/proof": partial(gzip.compress, compresslevel=1, mtime=0),
}


def takes_gzip(request: web.BaseRequest) -> bool:
    return _TAKES_GZIP.search(request.headers.get("Accept-Encoding", "")) is not None


def compressed(request: web.BaseRequest, response: web.Response, compress: Compressor) -> web.Response:
    """The same response, with its body compressed if the client takes that."""
    response.headers["Vary"] = "Origin, Accept-Encoding"
    if response.body and takes_gzip(request):
        response.body = compress(cast(bytes, response.body))
        response.headers["Content-Encoding"] = "gzip"
    return response
