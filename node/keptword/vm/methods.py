"""The methods of lists, dicts, text and bytes that contracts may call. There is no other attribute access."""

from collections.abc import Callable
from typing import Any

from keptword.vm.failures import excerpt, type_name
from keptword.vm.library import MISSING, sort_in_place
from keptword.vm.limits import CHARACTERS_PER_GAS, SHORT_TEXT
from keptword.vm.meter import Meter
from keptword.vm.operations import (
    ROWS,
    charge_length,
    charge_scan,
    charge_search,
    compact,
    entries,
    listed,
    lookup_key,
    new_key,
)

# Spelled out, so that a later Unicode version cannot change what strip() removes.
_WHITESPACE = (
    "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008"
    "\u2009\u200a\u2028\u2029\u202f\u205f\u3000"
)
_TO_SPACES = str.maketrans(_WHITESPACE, " " * len(_WHITESPACE))


def _expect(name: str, kind: type, *values: Any) -> None:
    for value in values:
        if type(value) is not kind:
            raise TypeError(f"{name}() works on {kind.__name__}, not on {type_name(value)}")


def _get(meter: Meter, mapping: Any, key: Any, default: Any = None, /) -> Any:
    if type(mapping) is dict and type(key) is str and len(key) <= SHORT_TEXT:
        return mapping.get(key, default)
    _expect("get", dict, mapping)
    meter.charge(4)
    return mapping.get(lookup_key(meter, key), default)


def _keys(meter: Meter, mapping: Any, /) -> list[Any]:
    _expect("keys", dict, mapping)
    return listed(meter, mapping)


def _values(meter: Meter, mapping: Any, /) -> list[Any]:
    _expect("values", dict, mapping)
    meter.charge(len(mapping))
    return list(mapping.values())


def _items(meter: Meter, mapping: Any, /) -> list[Any]:
    _expect("items", dict, mapping)
    meter.charge(4 * len(mapping))
    return list(mapping.items())


def _setdefault(meter: Meter, mapping: Any, key: Any, default: Any = None, /) -> Any:
    _expect("setdefault", dict, mapping)
    return mapping.setdefault(new_key(meter, key), default)


def _update(meter: Meter, mapping: Any, other: Any, /) -> None:
    _expect("update", dict, mapping)
    mapping.update(entries(meter, other))


def _pop(meter: Meter, container: Any, key: Any = MISSING, default: Any = MISSING, /) -> Any:
    if type(container) is dict and key is not MISSING:
        value = container.pop(lookup_key(meter, key), default)
        if value is MISSING:
            raise KeyError(key)
        compact(container)
        return value
    _expect("pop", list, container)
    if default is not MISSING:
        raise TypeError("a list's pop() takes no default")
    if key is MISSING:
        return container.pop()
    meter.charge(len(container) // 16)
    return container.pop(key)


def _copy(meter: Meter, container: Any, /) -> Any:
    if type(container) is dict:
        return dict(entries(meter, container))
    _expect("copy", list, container)
    return listed(meter, container)


def _clear(meter: Meter, container: Any, /) -> None:
    if type(container) is not dict:
        _expect("clear", list, container)
    container.clear()


def _append(meter: Meter, row: Any, item: Any, /) -> None:
    if type(row) is not list:
        _expect("append", list, row)
    row.append(item)


def _extend(meter: Meter, row: Any, items: Any, /) -> None:
    _expect("extend", list, row)
    row.extend(listed(meter, items))


def _insert(meter: Meter, row: Any, index: Any, item: Any, /) -> None:
    _expect("insert", list, row)
    meter.charge(len(row) // 16)
    row.insert(index, item)


def _position(meter: Meter, row: Any, item: Any) -> int:
    charge_scan(meter, item, row)
    # Python's own error would print the item, however large it is.
    if item not in row:
        raise ValueError(f"{excerpt(item)} is not in the {type_name(row)}")
    charge_scan(meter, item, row)
    position: int = row.index(item)
    return position


def _remove(meter: Meter, row: Any, item: Any, /) -> None:
    _expect("remove", list, row)
    del row[_position(meter, row, item)]


def _reverse(meter: Meter, row: Any, /) -> None:
    _expect("reverse", list, row)
    meter.charge(len(row) // 16)
    row.reverse()


def _sort(meter: Meter, row: Any, /, *, reverse: Any = False) -> None:
    _expect("sort", list, row)
    sort_in_place(meter, row, reverse)


def _index(meter: Meter, container: Any, item: Any, /) -> Any:
    if type(container) in ROWS:
        return _position(meter, container, item)
    _expect("index", str, container, item)
    charge_search(meter, container, item)
    return container.index(item)


def _count(meter: Meter, container: Any, item: Any, /) -> Any:
    if type(container) in ROWS:
        charge_scan(meter, item, container)
    else:
        _expect("count", str, container, item)
        charge_search(meter, container, item)
    return container.count(item)


def _join(meter: Meter, separator: Any, items: Any, /) -> Any:
    _expect("join", str, separator)
    parts = listed(meter, items)
    charge_length(meter, str, sum(map(len, parts)) + (len(separator) + CHARACTERS_PER_GAS) * len(parts))
    return separator.join(parts)


def _split(meter: Meter, text: Any, separator: Any = None, /, maxsplit: Any = -1) -> Any:
    _expect("split", str, text)
    if separator is not None:
        meter.charge(3 * _count(meter, text, separator))
        charge_search(meter, text, separator)
        return text.split(separator, maxsplit)
    if maxsplit != -1:
        raise ValueError("split() takes `maxsplit` only with a separator")
    meter.charge(3 * len(text))
    return list(filter(None, text.translate(_TO_SPACES).split(" ")))


def _replace(meter: Meter, text: Any, old: Any, new: Any, /) -> Any:
    _expect("replace", str, text, old, new)
    charge_length(meter, str, len(text) + _count(meter, text, old) * (len(new) + CHARACTERS_PER_GAS))
    charge_search(meter, text, old)
    return text.replace(old, new)


def _encode(meter: Meter, text: Any, /) -> Any:
    _expect("encode", str, text)
    charge_length(meter, bytes, 4 * len(text))
    return text.encode()


def _hex(meter: Meter, data: Any, /) -> Any:
    _expect("hex", bytes, data)
    charge_length(meter, str, 2 * len(data))
    return data.hex()


def _isascii(meter: Meter, text: Any, /) -> Any:
    _expect("isascii", str, text)
    return text.isascii()


def _searching(name: str) -> Callable[..., Any]:
    def method(meter: Meter, text: Any, part: Any, /) -> Any:
        _expect(name, str, text, part)
        charge_search(meter, text, part)
        return getattr(text, name)(part)

    return method


def _matching_an_end(name: str) -> Callable[..., Any]:
    def method(meter: Meter, text: Any, ends: Any, /) -> Any:
        _expect(name, str, text)
        for end in ends if type(ends) is tuple else (ends,):
            _expect(name, str, end)
            charge_length(meter, str, len(end))
        return getattr(text, name)(ends)

    return method


def _stripping(name: str) -> Callable[..., Any]:
    def method(meter: Meter, text: Any, characters: Any = None, /) -> Any:
        characters = _WHITESPACE if characters is None else characters
        _expect(name, str, text, characters)
        charge_search(meter, text, characters)
        return getattr(text, name)(characters)

    return method


def _ascii_only(name: str) -> Callable[..., Any]:
    def method(meter: Meter, text: Any, /) -> Any:
        _expect(name, str, text)
        if not text.isascii():
            raise ValueError(f"{name}() takes only ASCII text, as Unicode changes; check isascii() first")
        charge_length(meter, str, len(text))
        return getattr(text, name)()

    return method


# Each name has its function and the fixed part of its price.
METHODS: dict[str, tuple[Callable[..., Any], int]] = {
    "append": (_append, 3),
    "clear": (_clear, 6),
    "copy": (_copy, 6),
    "count": (_count, 10),
    "encode": (_encode, 6),
    "extend": (_extend, 6),
    "get": (_get, 4),
    "hex": (_hex, 6),
    "index": (_index, 10),
    "insert": (_insert, 10),
    "isascii": (_isascii, 6),
    "items": (_items, 12),
    "join": (_join, 10),
    "keys": (_keys, 6),
    "pop": (_pop, 16),
    "remove": (_remove, 10),
    "replace": (_replace, 10),
    "reverse": (_reverse, 8),
    "setdefault": (_setdefault, 8),
    "sort": (_sort, 10),
    "split": (_split, 20),
    "update": (_update, 10),
    "values": (_values, 12),
    **{name: (_searching(name), 10) for name in ("find", "partition", "removeprefix", "removesuffix")},
    **{name: (_matching_an_end(name), 10) for name in ("startswith", "endswith")},
    **{name: (_stripping(name), 10) for name in ("strip", "lstrip", "rstrip")},
    **{name: (_ascii_only(name), 8) for name in ("lower", "upper", "isalnum", "isalpha", "isdigit")},
}
MUTATING = frozenset(
    {"append", "clear", "extend", "insert", "pop", "remove", "reverse", "setdefault", "sort", "update"}
)
