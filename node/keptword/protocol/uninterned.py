"""Reads MessagePack without interning its map keys.

The library interns every key, and Python 3.12 never frees an interned string. There, a stranger who kept sending new
keys, or a contract that kept storing them, would use up a node's memory.
"""

from collections.abc import Callable
from typing import Any

import msgpack

_DEEPEST = 32
_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_ARRAYS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])

Hook = Callable[[Any], Any] | None
"""Is shown each list and map once it is whole."""


def own_unpacker() -> Callable[[bytes], Any]:
    """A fast reader for bytes that we wrote ourselves, whose keys a contract may still have chosen."""
    try:
        import msgspec
    except ImportError:
        # The VM alone also runs on an interpreter that has no compiled packages, where a leak does no harm.
        return msgpack.unpackb  # type: ignore[no-any-return]
    decode = msgspec.msgpack.Decoder().decode

    def unpack(data: bytes) -> Any:
        try:
            return decode(data)
        except msgspec.DecodeError as error:
            raise ValueError(str(error)) from None

    return unpack


def unpack_uninterned(data: bytes, max_items: int, hook: Hook) -> Any:
    """Gives what `msgpack.unpackb` gives and raises what it raises, but goes only 32 levels deep.

    The library reads only scalars and headers here.
    """
    reader = msgpack.Unpacker(max_buffer_size=len(data) + 1)
    reader.feed(data)
    try:
        value = _read(reader, data, max_items, hook, _DEEPEST)
    except (msgpack.OutOfData, IndexError):
        raise ValueError("the input is incomplete") from None
    if reader.tell() < len(data):
        raise msgpack.ExtraData(value, data[reader.tell() :])
    return value


def _read(reader: Any, data: bytes, max_items: int, hook: Hook, depth_left: int) -> Any:
    marker = data[reader.tell()]
    is_map = marker in _MAPS
    if not is_map and marker not in _ARRAYS:
        return reader.unpack()
    if not depth_left:
        raise msgpack.StackError
    length = reader.read_map_header() if is_map else reader.read_array_header()
    if length > max_items:
        raise ValueError(f"a list or map has more than {max_items} entries")
    items = [
        _read(reader, data, max_items, hook, depth_left - 1) for _ in range(2 * length if is_map else length)
    ]
    container = dict(zip(items[::2], items[1::2], strict=True)) if is_map else items
    return hook(container) if hook else container
