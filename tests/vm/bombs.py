"""Contracts that try to take unbounded time or memory. Run `python -m tests.vm.bombs` to time them."""

import re
import time
from pathlib import Path

from keptword.vm import ContractFailure
from tests.vm.support import Host, as_main

TOP = """
store: Table[Any] = Table("store")
NESTED = {"a": [[], [], {}], "b": [[1], {"c": []}]}

def down(n):
    return down(n + 1)

def fork(n):
    return 1 if n == 0 else fork(n - 1) + fork(n - 1)

def inside(n):
    return [[inside(n) for _ in [1]] for _ in [1]]

def shared(levels, width):
    value = [1]
    for _ in range(levels):
        value = [value] * width
    return value

def table(size):
    return {str(number): number for number in range(size)}
"""
GAS = "out_of_gas"


def forever(statement, setup="pass"):
    return f"{setup}\nwhile True:\n    {statement}", GAS


def hoard(expression, setup="pass"):
    """Keep as many results alive as the gas will buy."""
    return forever(f"kept.append([{', '.join([expression] * 20)}])", f"kept = []\n{setup}")


BIG = "n = 2**126 + 12345; k = 2**63 + 1"
ROW = "row = [number * 7919 % 1009 for number in range(2000)]"
WIDE = "text = '\\U0001f600' * 1000"
BODIES = {
    "endless loop": forever("pass"),
    "endless continue": forever("continue"),
    "huge range": ("for _ in range(10**30):\n    pass", GAS),
    "growing list": ("row = [1]\nfor item in row:\n    row.append(item)", GAS),
    "endless comprehension": ("return [0 for _ in range(10**30) if False]", GAS),
    "endless any": ("return any(False for _ in range(10**30))", GAS),
    "recursion": ("return down(0)", "call_depth"),
    "recursion in comprehensions": ("return inside(0)", "call_depth"),
    "recursion through the host": ("return call('test', 'main', {})", "call_depth"),
    "forking recursion": ("return fork(60)", GAS),
    "text repeat": ("return 'a' * 10**12", GAS),
    "list repeat": ("return 10**30 * [0]", GAS),
    "repeat in place": ("row = [0]\nrow *= 10**12", GAS),
    "power": ("return 9**9**9", "overflow"),
    "shift": ("return 1 << 10**12", "overflow"),
    "squaring": ("n = 3\nwhile True:\n    n *= n", "overflow"),
    "number doubling": ("n = 1\nwhile True:\n    n += n", "overflow"),
    "long digits": ("return int('9' * 100000)", "bad_value"),
    "text doubling": forever("text += text", WIDE),
    "f-string doubling": forever("text = f'{text}{text}'", WIDE),
    "list doubling": forever("row += row", "row = [0]"),
    "star doubling": forever("row = [*row, *row]", "row = [0]"),
    "extend doubling": forever("row.extend(row)", "row = [0]"),
    "tuple doubling": forever("row = row + row", "row = (0,)"),
    "replace doubling": forever("text = text.replace('a', text)", "text = 'aa'"),
    "join square": ("text = 'a' * 50000\nreturn text.join(text)", GAS),
    "percent format": ("text = '%999999999d'\nreturn text % 1", "bad_type"),
    "range to list": ("return list(range(10**12))", GAS),
    "sum of range": ("return sum(range(10**12))", GAS),
    "zip of ranges": ("return list(zip(range(10**12), range(10**12)))", GAS),
    "sum of lists": ("return sum([[0] * 1000] * 1000, [])", "bad_type"),
    "compare shared": ("return shared(14, 10) == shared(14, 10)", GAS),
    "order shared": ("return shared(14, 10) < shared(14, 10)", GAS),
    "compare deep": ("return shared(100, 2) == shared(100, 2)", "too_deep"),
    "find shared": ("return shared(13, 10) in [shared(13, 10)]", GAS),
    "miss shared": ("return [1].index(shared(14, 10))", "bad_value"),
    "sort shared": ("return sorted([shared(13, 10), shared(13, 10)])", GAS),
    "max of shared": ("return max(shared(13, 10), shared(13, 10))", GAS),
    "store shared": ("store.put('a', shared(14, 10))", GAS),
    "emit shared": ("emit('a', {'a': shared(13, 10)})", GAS),
    "return shared": ("return shared(14, 10)", GAS),
    "print shared": ("return f'{shared(14, 10)}'", "bad_type"),
    "hash shared": (
        "key = ()\nfor _ in range(90):\n    key = (key, key)\nreturn key in {'a': 1}",
        "bad_type",
    ),
    "store shared text": ("store.put('a', ['a' * 100000] * 100000)", GAS),
    "store too much": ("store.put('a', ['a' * 100000] * 2)", "too_large"),
    "cycle": ("row = []\nrow.append(row)\nreturn row == [row]", "too_deep"),
    "deep list": forever("value = [value]", "value = 0"),
    "deep dict": forever("value = {'a': (value,)}", "value = 0"),
    "long comparison": forever("a == b", "a = '\\U0001f600' * 100000; b = '\\U0001f600' * 100000"),
    "long key": forever("d[b]", "a = 'a' * 100000; b = 'a' * 100000; d = {a: 1}"),
    "worst search": forever("part in text", "text = 'a' * 2400; part = 'a' * 45 + 'b' + 'a' * 45"),
    "short search": forever("text.count('aab')", "text = 'a' * 20000"),
    "worst strip": forever("text.strip(drop)", "text = '\\u0101' * 900; drop = '\\u0201' * 900 + '\\u0101'"),
    "scan of near misses": forever("b in row", "row = ['a' * 127 + 'b'] * 5000; b = 'a' * 128"),
    "holes in a dict": forever(
        "for _ in d: pass", "d = table(9000)\nfor key in list(d)[:-1]:\n    del d[key]"
    ),
    "dict churn": forever("d['x'] = 1; del d['x']", "d = table(1000)"),
    "front of a list": forever("row.insert(0, row.pop(0))", "row = [0] * 100000"),
    "reversing": forever("row.reverse()", "row = [0] * 100000"),
    "sorting": forever("sorted(row)", ROW),
    "sorting pairs": forever("sorted(pairs)", f"{ROW}\npairs = [(0, item) for item in row]"),
    "big division": forever("n // k; n % k; divmod(n, k); k * k", BIG),
    "big powers": forever("3**80; k >> 1; k << 1; n | k; n & k", BIG),
    "conversions": forever("int(str(n))", BIG),
    "small calls": forever("min(1, 2); max('a', 'b'); sum([]); sorted([]); any([]); dict([]); tuple()"),
    "small iterators": forever("list(zip([], [])); list(enumerate([])); list(reversed([])); list(range(0))"),
    "small text methods": forever("''.split(); ''.strip(); ''.replace('a', ''); ''.lower(); ''.join([])"),
    "small searches": forever(
        "''.startswith(''); ''.find(''); ''.split('a'); [1].index(1); 1 in row", "row = []"
    ),
    "small containers": forever("[] + []; () * 1; [][:]; {} | {}; {**{}}; [*[]]; row == row", "row = []"),
    "small f-strings": forever("f'{n}{k}{None}'", BIG),
    "storage": forever("store.put('a', store.get('a'))", "store.put('a', table(20))"),
    "hoard lists": hoard("[]"),
    "hoard dicts": hoard("{'a': 0}"),
    "hoard numbers": hoard("-n", BIG),
    "hoard text": hoard("text + 'a'", WIDE),
    "hoard characters": hoard("list(text)", WIDE),
    "hoard pieces": hoard("text.split(' ')", "text = '\\u0101\\u0101 ' * 1000"),
    "hoard words": hoard("text.split()", "text = '\\u0101\\u0101 ' * 1000"),
    "hoard items": hoard("list(d.items())", "d = table(100)"),
    "hoard copies": hoard("d.copy()", "d = table(100)"),
    "hoard constants": hoard("NESTED"),
    "hoard stored dicts": hoard("store.get('a')", "store.put('a', [{}] * 1000)"),
    "hoard stored nests": hoard("store.get('a')", "store.put('a', [{'': {'': {'': {'': {'': []}}}}}] * 200)"),
    "hoard stored lists": hoard("store.get('a')", "store.put('a', [[[[[[[[[]]]]]]]]] * 200)"),
}
BOMBS = {name: (as_main(body, TOP), code) for name, (body, code) in BODIES.items()}


def detonate(host, instance):
    host.meter.reset()
    try:
        instance.call("main", {})
    except ContractFailure as failure:
        return failure.code
    return "ok"


def cpu_ms(source):
    host = Host()
    instance = host.deploy(source)
    times = []
    for _ in range(3):
        start = time.process_time()
        detonate(host, instance)
        times.append(1000 * (time.process_time() - start))
    return sorted(times)[1]


def peak_growth_mb():
    """How far the worst bomb raises this process's resident memory."""

    def status_kb(field):
        return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    before_kb = status_kb("VmRSS")
    for source, _ in BOMBS.values():
        host = Host()
        detonate(host, host.deploy(source))
    return (status_kb("VmHWM") - before_kb) / 1024


if __name__ == "__main__":
    print(f"{peak_growth_mb():7.1f} MB at the peak")
    for took, name in sorted((cpu_ms(source), name) for name, (source, _) in BOMBS.items()):
        print(f"{took:7.1f} ms  {name}")
