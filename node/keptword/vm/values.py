"""Values as they cross the VM's edge: into storage, events, results and other contracts."""

from collections.abc import Iterable
from typing import Any

import msgpack

from keptword.errors import Halt
from keptword.protocol.encoding import unpack
from keptword.vm.failures import ContractFailure, type_name
from keptword.vm.limits import CHARACTERS_PER_GAS, MAX_VALUE_BYTES, MAX_VALUE_DEPTH
from keptword.vm.meter import Meter

CONTAINER_GAS = 16
ITEM_GAS = 3
# One byte can spell a whole list or dict, which takes far more time and memory than a byte of anything else.
THAW_HEADER_GAS = 6
_NOT_HEADERS = bytes(byte for byte in range(256) if not (0x80 <= byte <= 0x9F or 0xDC <= byte <= 0xDF))

_pack = msgpack.Packer(strict_types=False).pack


def weigh(meter: Meter, value: Any, depth: int = 1) -> int:
    """Charge for visiting every part of a list, tuple or dict, and return how much text it holds.

    A part that is shared is paid for each time it is reached, as comparing or encoding would reach it.
    """
    if depth > MAX_VALUE_DEPTH:
        raise ContractFailure("too_deep", f"a value nests more than {MAX_VALUE_DEPTH} deep; flatten it")
    meter.left -= CONTAINER_GAS + ITEM_GAS * len(value)
    if meter.left < 0:
        meter.stop()
    own = nested = 0
    items: Iterable[Any] = value
    if type(value) is dict:
        try:
            own = len("".join(value))
        except TypeError:
            raise ContractFailure("bad_type", "the keys of a dict must be str") from None
        items = value.values()
    for item in items:
        kind = type(item)
        if kind is str:
            own += len(item)
        elif kind is int or kind is bool or item is None:
            pass
        elif kind is list or kind is dict or kind is tuple:
            nested += weigh(meter, item, depth + 1)
        elif kind is bytes:
            own += len(item)
        else:
            raise _foreign(item)
    meter.left -= own // CHARACTERS_PER_GAS
    if meter.left < 0:
        meter.stop()
    return own + nested


def freeze(value: Any, meter: Meter) -> bytes:
    """Encode a value as msgpack. Dicts keep their order, and tuples become lists."""
    kind = type(value)
    if kind is dict or kind is list or kind is tuple:
        size = weigh(meter, value)
    elif kind is str or kind is bytes:
        size = len(value)
        meter.charge(CONTAINER_GAS + size // CHARACTERS_PER_GAS)
    elif kind is int or kind is bool or value is None:
        size = 0
        meter.charge(CONTAINER_GAS)
    else:
        raise _foreign(value)
    if size <= MAX_VALUE_BYTES:
        try:
            data: bytes = _pack(value)
        except OverflowError:
            raise ContractFailure(
                "overflow", "an integer that is stored, emitted, passed on or returned must fit in 64 bits"
            ) from None
        except UnicodeEncodeError:
            raise ContractFailure("bad_value", "text holds half of a surrogate pair") from None
        if len(data) <= MAX_VALUE_BYTES:
            return data
    raise ContractFailure("too_large", f"a value takes more than {MAX_VALUE_BYTES:,} bytes; split it up")


def thaw(data: bytes, meter: Meter) -> Any:
    """Decode what `freeze` made, as a value that shares nothing with any other."""
    meter.left -= CONTAINER_GAS + len(data) + THAW_HEADER_GAS * len(data.translate(None, _NOT_HEADERS))
    if meter.left < 0:
        meter.stop()
    try:
        return unpack(data)
    except ValueError as error:
        raise Halt("corrupt_state", "a stored value cannot be decoded; restore the node's data") from error


def copy_value(value: Any, meter: Meter) -> Any:
    """What storing `value` and reading it back would give."""
    return thaw(freeze(value, meter), meter)


def _foreign(value: object) -> ContractFailure:
    return ContractFailure(
        "bad_type", f"contracts have no {type_name(value)}; use None, bool, int, str, bytes, list or dict"
    )
