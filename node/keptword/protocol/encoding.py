"""Canonical MessagePack: every value has exactly one accepted spelling, so equal values have equal hashes."""

import itertools
import sys
from collections.abc import Callable
from typing import Any

import msgpack

from keptword.errors import Refusal
from keptword.protocol.uninterned import Hook, own_unpacker, unpack_uninterned

MAX_DEPTH = 16
MAX_ITEMS = 4096
MAX_CONTAINERS = 1024
INTERNING_LEAKS = sys.version_info[:2] == (3, 12)

pack: Callable[[Any], bytes] = msgpack.Packer().pack
"""Encode our own data as it stands. Maps keep their order."""

unpack: Callable[[bytes], Any] = own_unpacker() if INTERNING_LEAKS else msgpack.unpackb
"""Decode bytes that we wrote ourselves."""

SCALARS = frozenset({str, int, bytes, bool, type(None)})


def encode(value: Any) -> bytes:
    """The canonical form of `value`."""
    try:
        return pack(_ordered(value, MAX_DEPTH))
    except OverflowError:
        raise Refusal("malformed", "an integer does not fit in 64 bits") from None
    except UnicodeEncodeError:
        raise Refusal("malformed", "a string is not valid Unicode") from None


def decode(data: bytes, max_items: int = MAX_ITEMS) -> Any:
    """Decode a stranger's bytes. No list or map may have more than `max_items` entries."""
    # One byte can spell a whole list, so a long input's are counted as they are made.
    count = _container_counter() if len(data) > MAX_CONTAINERS else None
    try:
        value = _unpack_limited(data, max_items, count)
    except msgpack.ExtraData:
        raise Refusal("non_canonical", "bytes follow the end of the MessagePack value") from None
    except msgpack.StackError:
        raise _too_deep() from None
    except (ValueError, TypeError, OverflowError) as error:
        cause = str(error) or "a byte starts no known type"
        raise Refusal("malformed", f"not valid MessagePack within our limits: {cause}") from None
    _check((value,), MAX_DEPTH + 1)
    if pack(value) != data:
        raise Refusal("non_canonical", "a value is not in its shortest form, or a map repeats a key")
    return value


def _unpack_limited(data: bytes, max_items: int, hook: Hook) -> Any:
    if INTERNING_LEAKS:
        return unpack_uninterned(data, max_items, hook)
    return msgpack.unpackb(
        data,
        strict_map_key=False,
        max_array_len=max_items,
        max_map_len=max_items,
        list_hook=hook,
        object_hook=hook,
    )


def _container_counter() -> Callable[[Any], Any]:
    made = itertools.count(1)

    def count(container: Any) -> Any:
        if next(made) > MAX_CONTAINERS:
            raise Refusal("malformed", f"a value may hold at most {MAX_CONTAINERS} lists and maps")
        return container

    return count


def _too_deep() -> Refusal:
    return Refusal("too_deep", f"lists and maps may nest at most {MAX_DEPTH} deep")


def _check(items: Any, depth_left: int) -> None:
    if depth_left == 0:
        raise _too_deep()
    for item in items:
        kind = type(item)
        if kind in SCALARS:
            continue
        if kind is list:
            _check(item, depth_left - 1)
        elif kind is dict:
            previous = None
            for key in item:
                # Code point order and the bytewise order of UTF-8 are the same.
                if type(key) is not str or (previous is not None and key <= previous):
                    raise Refusal("non_canonical", "map keys must be strings in bytewise order")
                previous = key
            _check(item.values(), depth_left - 1)
        else:
            raise Refusal("non_canonical", "floats and extension types are not allowed")


def _ordered(value: Any, depth_left: int) -> Any:
    if type(value) in SCALARS:
        return value
    if depth_left == 0:
        raise _too_deep()
    if isinstance(value, list | tuple):
        return [_ordered(item, depth_left - 1) for item in value]
    if not isinstance(value, dict):
        raise Refusal("malformed", f"a {type(value).__name__} cannot be encoded; amounts are whole cents")
    if not all(type(key) is str for key in value):
        raise Refusal("malformed", "map keys must be strings")
    return {key: _ordered(value[key], depth_left - 1) for key in sorted(value)}
