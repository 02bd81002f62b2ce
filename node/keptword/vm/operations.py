"""Operators whose cost or safety depends on their operands. Each charges first and then acts.

Compiled code does the common cases inline, and comes here for the rest.
"""

import re
from typing import Any, NoReturn

from keptword.vm.failures import ContractFailure, excerpt, type_name
from keptword.vm.limits import CHARACTERS_PER_GAS, INT_BITS, INT_BOUND, MAX_MESSAGE_LENGTH, SHORT_TEXT
from keptword.vm.meter import Meter
from keptword.vm.values import weigh

CODE = re.compile(r"[a-z][a-z0-9_]{0,63}")
TEXTS = frozenset({str, bytes})
ROWS = frozenset({list, tuple})
CONTAINERS = frozenset({list, tuple, dict})
NUMBERS = frozenset({int, bool})
SLOW_PATH_GAS = 8
ENTRY_GAS = 3


def overflow() -> NoReturn:
    raise OverflowError(f"an integer needs more than {INT_BITS} bits")


def fit(number: int) -> int:
    return number if -INT_BOUND < number < INT_BOUND else overflow()


def wrong_type(action: str, *values: object) -> TypeError:
    return TypeError(f"cannot {action} {' and '.join(map(type_name, values))}")


def charge_length(meter: Meter, kind: type, length: int) -> None:
    """Pay for making a text, list or tuple of this length."""
    meter.charge(SLOW_PATH_GAS + (length // CHARACTERS_PER_GAS if kind in TEXTS else length))


def charge_search(meter: Meter, text: Any, part: Any) -> None:
    """Pay for the worst case of a search, in which nearly all of `part` matches at every place."""
    meter.charge(SLOW_PATH_GAS + (len(text) + len(part)) // 4 + len(text) * len(part) // 32)


def add(meter: Meter, left: Any, right: Any) -> Any:
    kind = type(left)
    if kind in NUMBERS:
        return fit(left + right)
    if kind is not type(right) or not (kind in TEXTS or kind in ROWS):
        raise wrong_type("add", left, right)
    charge_length(meter, kind, len(left) + len(right))
    return left + right


def add_in_place(meter: Meter, left: Any, right: Any) -> Any:
    if type(left) is not list:
        return add(meter, left, right)
    left.extend(listed(meter, right))
    return left


def multiply(meter: Meter, left: Any, right: Any) -> Any:
    if type(left) in NUMBERS:
        if type(right) in NUMBERS:
            return fit(left * right)
        left, right = right, left
    kind = type(left)
    if type(right) not in NUMBERS or not (kind in TEXTS or kind in ROWS):
        raise wrong_type("multiply", left, right)
    charge_length(meter, kind, len(left) * max(right, 0))
    return left * right


def multiply_in_place(meter: Meter, left: Any, right: Any) -> Any:
    product = multiply(meter, left, right)
    if type(left) is not list:
        return product
    left[:] = product
    return left


def remainder(meter: Meter, left: Any, right: Any) -> Any:
    if type(left) not in NUMBERS:
        raise wrong_type("take the remainder of", left, right)
    return left % right


def power(meter: Meter, base: Any, exponent: Any) -> int:
    if type(base) not in NUMBERS or type(exponent) not in NUMBERS:
        raise wrong_type("take the power of", base, exponent)
    if exponent < 0:
        raise ValueError("a negative power is not an integer")
    if -1 <= base <= 1:
        exponent = min(exponent, 2 + exponent % 2)
    elif (base.bit_length() - 1) * exponent >= INT_BITS:
        overflow()
    return fit(base**exponent)


def shift_left(meter: Meter, number: Any, places: Any) -> int:
    return fit(number << min(places, INT_BITS))


def shift_right(meter: Meter, number: Any, places: Any) -> int:
    return fit(number >> min(places, INT_BITS))


def either(meter: Meter, left: Any, right: Any) -> Any:
    if type(left) is dict:
        return {**entries(meter, left), **entries(meter, right)}
    return fit(left | right)


def either_in_place(meter: Meter, left: Any, right: Any) -> Any:
    if type(left) is not dict:
        return either(meter, left, right)
    left.update(entries(meter, right))
    return left


def compared(meter: Meter, value: Any) -> Any:
    """Pay for comparing `value` with anything: a comparison never outlasts either of its sides."""
    kind = type(value)
    if kind is str or kind is bytes:
        if len(value) > SHORT_TEXT:
            meter.charge(len(value) // CHARACTERS_PER_GAS)
    elif kind in CONTAINERS:
        weigh(meter, value)
    return value


def contains(meter: Meter, item: Any, container: Any) -> bool:
    kind = type(container)
    if kind is dict:
        return lookup_key(meter, item) in container
    if kind is list or kind is tuple:
        charge_scan(meter, item, container)
    elif kind in TEXTS:
        if type(item) is not kind:
            raise wrong_type("search with", item, container)
        charge_search(meter, container, item)
    else:
        raise wrong_type("look inside", container)
    return item in container


def in_range(item: Any, numbers: range) -> bool:
    """Python would compare anything but an integer with every number of the range."""
    return type(item) in NUMBERS and item in numbers


def charge_scan(meter: Meter, item: Any, row: Any) -> None:
    """Pay for comparing `item` with everything in a list or tuple."""
    kind = type(item)
    if kind in CONTAINERS or (kind in TEXTS and len(item) > SHORT_TEXT):
        weigh(meter, row)
    else:
        meter.charge(4 + len(row))


def lookup_key(meter: Meter, key: Any) -> Any:
    """An index or key to read with. Hashing a tuple could take for ever, so containers are never keys."""
    kind = type(key)
    if kind is str or kind is bytes:
        if len(key) > SHORT_TEXT:
            meter.charge(len(key) // CHARACTERS_PER_GAS)
    elif kind in CONTAINERS:
        raise wrong_type("index with", key)
    return key


def new_key(meter: Meter, key: Any) -> str:
    """A key to put in a dict. Only text will do: it can be stored, and its hashes are hard to collide."""
    if type(key) is not str:
        raise TypeError(f"the keys of a dict must be str, not {type_name(key)}; convert it with str()")
    if len(key) > SHORT_TEXT:
        meter.charge(len(key) // CHARACTERS_PER_GAS)
    return key


def store(meter: Meter, value: Any, container: Any, key: Any) -> None:
    container[new_key(meter, key) if type(container) is dict else key] = value


def delete(meter: Meter, container: Any, key: Any) -> None:
    if type(container) is dict:
        del container[lookup_key(meter, key)]
        compact(container)
    else:
        meter.charge(len(container) // 16)
        del container[key]


def compact(mapping: dict[str, Any]) -> None:
    """Drop the holes that deletions leave, which a loop would otherwise cross without paying.

    When this happens depends on the interpreter, so it is free here and priced into each deletion.
    """
    if mapping.__sizeof__() > 1024 + 256 * len(mapping):
        kept = list(mapping.items())
        mapping.clear()
        mapping.update(kept)


def cut(meter: Meter, value: Any, start: Any, stop: Any, step: Any) -> Any:
    kind = type(value)
    if not (kind in TEXTS or kind in ROWS):
        raise wrong_type("slice", value)
    charge_length(meter, kind, len(range(len(value))[start:stop:step]))
    return value[start:stop:step]


def entries(meter: Meter, mapping: Any) -> dict[str, Any]:
    """Pay for copying a dict's entries into another."""
    if type(mapping) is not dict:
        raise wrong_type("take the entries of", mapping)
    meter.charge(SLOW_PATH_GAS + ENTRY_GAS * len(mapping))
    meter.charge(len("".join(mapping)) // CHARACTERS_PER_GAS)
    return mapping


def looped(meter: Meter, value: Any) -> Any:
    """What a loop runs over. A dict's keys are copied, as changing a dict under a loop is not portable."""
    return listed(meter, value) if type(value) is dict else value


def listed(meter: Meter, value: Any) -> list[Any]:
    """A new list of everything that a loop over `value` would see."""
    kind = type(value)
    if kind is list or kind is tuple or kind is dict:
        meter.charge(SLOW_PATH_GAS + len(value))
    elif kind is range:
        meter.charge(SLOW_PATH_GAS + 3 * max(0, -((value.start - value.stop) // value.step)))
    elif kind in TEXTS:
        meter.charge(SLOW_PATH_GAS + 3 * len(value))
    else:
        raise wrong_type("loop over", value)
    return list(value)


def drained(meter: Meter, width: int, iterator: Any) -> list[Any]:
    """A list of what enumerate, zip or reversed yields, each item being made of `width` new parts."""
    found = []
    for item in iterator:
        meter.charge(4 + 2 * width)
        found.append(item)
    return found


def text_of(meter: Meter, value: Any = "", /) -> str:
    """`str(value)`. How Python prints containers and bytes is not fixed, so only scalars have a text."""
    kind = type(value)
    if kind is str or kind is int or kind is bool or value is None:
        return str(value)
    raise TypeError(f"cannot turn {type_name(value)} into text; use join() or hex()")


def formatted(meter: Meter, *parts: Any) -> str:
    """An f-string."""
    texts = [part if type(part) is str else text_of(meter, part) for part in parts]
    meter.charge(sum(map(len, texts)) // CHARACTERS_PER_GAS)
    return "".join(texts)


def duplicate(value: Any) -> Any:
    """A copy of a module's constant, whose size was known and charged for when it was compiled."""
    kind = type(value)
    if kind is dict:
        return {key: duplicate(item) for key, item in value.items()}
    return kind(map(duplicate, value)) if kind in ROWS else value


def fail(code: Any, message: Any) -> NoReturn:
    if type(code) is not str or type(message) is not str:
        raise wrong_type("fail with", code, message)
    if not CODE.fullmatch(code):
        raise ValueError(f"the error code {excerpt(code)} is not up to 64 of a-z, 0-9 and _")
    raise ContractFailure(code, message[:MAX_MESSAGE_LENGTH])
