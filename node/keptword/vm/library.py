"""The built-in functions that contracts may call. Each agrees with Python's, or fails."""

import re
from collections.abc import Callable
from typing import Any

from keptword.vm.failures import excerpt
from keptword.vm.meter import Meter
from keptword.vm.operations import (
    NUMBERS,
    entries,
    fit,
    listed,
    looped,
    new_key,
    text_of,
    wrong_type,
)
from keptword.vm.values import weigh

MISSING: Any = object()
_INTEGER = re.compile(r"[+-]?[0-9]{1,64}")


def sort_in_place(meter: Meter, row: list[Any], reverse: Any) -> None:
    if type(reverse) is not bool:
        raise wrong_type("set `reverse` to", reverse)
    before = meter.left
    weigh(meter, row)
    # Merge sort compares each item about once on each of its levels.
    meter.charge((before - meter.left) * len(row).bit_length() // 2)
    row.sort(reverse=reverse)


def _sorted(meter: Meter, items: Any, /, *, reverse: Any = False) -> list[Any]:
    row = listed(meter, items)
    sort_in_place(meter, row, reverse)
    return row


def _extreme(meter: Meter, choose: Callable[..., Any], values: tuple[Any, ...], default: Any) -> Any:
    if len(values) > 1:
        if default is not MISSING:
            raise TypeError("`default` goes only with a single list")
        if len(values) == 2 and type(values[0]) is int:
            return choose(values)
    row = values if len(values) > 1 else listed(meter, values[0])
    weigh(meter, row)
    return choose(row) if row or default is MISSING else default


def _min(meter: Meter, first: Any, /, *others: Any, default: Any = MISSING) -> Any:
    return _extreme(meter, min, (first, *others), default)


def _max(meter: Meter, first: Any, /, *others: Any, default: Any = MISSING) -> Any:
    return _extreme(meter, max, (first, *others), default)


def _sum(meter: Meter, items: Any, /, start: Any = 0) -> int:
    if type(start) not in NUMBERS:
        raise wrong_type("start a sum with", start)
    row = listed(meter, items)
    meter.charge(len(row))
    return fit(sum(row, start))


def _any(meter: Meter, items: Any, /) -> bool:
    return any(listed(meter, items))


def _all(meter: Meter, items: Any, /) -> bool:
    return all(listed(meter, items))


def _int(meter: Meter, value: Any = 0, /) -> int:
    if type(value) is str:
        # Python also takes the digits of other scripts, and which those are changes with its version.
        if not _INTEGER.fullmatch(value):
            raise ValueError(f"{excerpt(value)} is not an integer in the digits 0-9")
    elif type(value) not in NUMBERS:
        raise wrong_type("make an integer of", value)
    return fit(int(value))


def _list(meter: Meter, items: Any = (), /) -> list[Any]:
    return listed(meter, items)


def _tuple(meter: Meter, items: Any = (), /) -> tuple[Any, ...]:
    return tuple(listed(meter, items))


def _dict(meter: Meter, items: Any = (), /) -> dict[str, Any]:
    if type(items) is dict:
        return dict(entries(meter, items))
    pairs = listed(meter, items)
    meter.charge(6 * len(pairs))
    return {new_key(meter, key): value for key, value in pairs}


def _divmod(meter: Meter, number: Any, divisor: Any, /) -> Any:
    return divmod(number, divisor)


def _range(meter: Meter, first: Any, stop: Any = MISSING, step: Any = 1, /) -> range:
    return range(first) if stop is MISSING else range(first, stop, step)


def _enumerate(meter: Meter, items: Any, /, start: Any = 0) -> Any:
    # With a start that fits in 64 bits, no loop lives long enough to count past the integers' bound.
    if not -(2**64) < start < 2**64:
        raise OverflowError("enumerate() must start within 64 bits")
    return enumerate(looped(meter, items), start)


def _zip(meter: Meter, first: Any, /, *others: Any, strict: Any = False) -> Any:
    return zip(*[looped(meter, items) for items in (first, *others)], strict=bool(strict))


def _reversed(meter: Meter, items: Any, /) -> Any:
    return reversed(looped(meter, items))


# Each name has its function and the fixed part of its price.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "all": (_all, 4),
    "any": (_any, 4),
    "dict": (_dict, 10),
    "divmod": (_divmod, 8),
    "enumerate": (_enumerate, 10),
    "int": (_int, 16),
    "list": (_list, 4),
    "max": (_max, 12),
    "min": (_min, 12),
    "range": (_range, 12),
    "reversed": (_reversed, 10),
    "sorted": (_sorted, 10),
    "str": (text_of, 8),
    "sum": (_sum, 10),
    "tuple": (_tuple, 6),
    "zip": (_zip, 24),
}
