"""What may be an address, a name or an amount."""

import re

MAX_AMOUNT = 2**53 - 1
ROLES = ("buyer", "seller", "carrier", "arbiter")
INCLUDES = ("imported",)
"""What a score can be asked to count besides the escrow's own marks."""
NAME_RULE = "1 to 64 characters, without control characters or spaces at the ends, and not an address"

_ADDRESS = re.compile(r"[0-9a-f]{64}")
# Spelled out because the Unicode tables behind str.isspace and the like differ between Python versions.
_SPACE = " \xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_NAME = re.compile(r"[^\x00-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2060-\u2069\ud800-\udfff\ufeff]{1,64}")
_LIKE_AN_ADDRESS = re.compile(r"[0-9a-fA-F]{64}")


def is_address(text: str) -> bool:
    """Whether `text` is 64 lowercase hex digits, as addresses, ids and hashes are."""
    return _ADDRESS.fullmatch(text) is not None


def is_name(text: str) -> bool:
    """Whether `text` may name a member, a category or a validator. Dots alone cannot travel in a URL's path."""
    return (
        _NAME.fullmatch(text) is not None
        and text == text.strip(_SPACE)
        and text not in (".", "..")
        and _LIKE_AN_ADDRESS.fullmatch(text) is None
    )
