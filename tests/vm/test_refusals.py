"""A refusal names the file and line, and says what to write instead."""

import pickle
from collections import Counter

import pytest

from keptword.errors import Refusal
from keptword.vm import ContractRefused, compile_contract
from tests.vm import generate, hostile_source
from tests.vm.support import HEADER, outcome

TOP = HEADER + "RATES = {'a': [1]}\norders = Table('orders')\nclass Pair(TypedDict):\n    a: int\n"

# Each case is a statement in a function, and words that the refusal must hold.
STATEMENTS = [
    ("x = 1.5", "basis points"),
    ("x = 1e3", "basis points"),
    ("x = 2j", "integer"),
    ("x = a / 2", "//"),
    ("a /= 2", "//"),
    ("x = float(a)", "integers"),
    (f"x = {2**128}", "128 bits"),
    ("x = {1, 2}", "Use a list"),
    ("x = {b for b in a}", "Use a list"),
    ("x = set(a)", "Use a list"),
    ("x = (b for b in a)", "list comprehension"),
    ("x = list(zip(b for b in a))", "list comprehension"),
    ("x = lambda: 1", "a function"),
    ("yield a", "return it"),
    ("await a", "set_timer"),
    ("try: pass", "require()"),
    ("raise a", "fail("),
    ("assert a", "require("),
    ("with a: pass", "without it"),
    ("global x", "Table"),
    ("nonlocal x", "Table"),
    ("import os", "keptword.host"),
    ("from typing import Any", "top of the file"),
    ("def g(): pass", "top level"),
    ("class C: pass", "TypedDict"),
    ("match a:\n        case 1: pass", "elif"),
    ("(x := 1)", "line of its own"),
    ("x = ~a", "-x - 1"),
    ("x = a @ a", "*"),
    ("x = ...", "pass"),
    ("x = a.price", 'value["field"]'),
    ("a.price = 1", 'value["field"]'),
    ("a.price += 1", 'value["field"]'),
    ("x = a.__class__", "leading __"),
    ("x = '{0}'.format(a)", "f-string"),
    ("x = '%d' % a", "f-string"),
    ("a.apend(1)", "`append`"),
    ("print(a)", "emit()"),
    ("eval(a)", "not defined"),
    ("x = getattr(a, 'b')", "dict"),
    ("x = type(a)", "isinstance"),
    ("x = hash(a)", "sha256"),
    ("x = len", "not a value"),
    ("x = now", "not a value"),
    ("x = f", "not a value"),
    ("x = orders", "get(), put()"),
    ("orders.keys()", "get(), put()"),
    ("orders.put('a')", "missing `value`"),
    ("x = Table('a')", "at the top"),
    ("x = sender()", "import sender"),
    ("a()", "by name"),
    ("f(1)(2)", "by name"),
    ("f()", "missing `a`"),
    ("f(1, 2)", "too many"),
    ("f(1, a=2)", "twice"),
    ("f(b=2)", "no keyword `b`"),
    ("f(*a)", "Name each"),
    ("f(**a)", "each argument"),
    ("pay('a', 'b')", "pay(key, to, amount)"),
    ("sorted(a, key=a)", "reverse="),
    ("x = dict(b=1, b=2)", "twice"),
    ("x = Pair()", "missing `a`"),
    ("x = Pair(1)", "by name"),
    ("x = require(a, 'b', 'c')", "line of its own"),
    ("require(a, 'Bad code', 'c')", "not_the_buyer"),
    ("x = range(3)", "list()"),
    ("x = a.items()", "list()"),
    ("x = list(reversed(zip(a)))", "list()"),
    ("x = a is 1", "=="),
    ("x = isinstance(a, Pair)", "dict"),
    ("x = {1: 2}", "str()"),
    ("x, *y = a", "slice"),
    ("for x, *y in a: pass", "slice"),
    ("for a[0] in a: pass", "name"),
    ("a[1:] = a", "new list"),
    ("a[0]: int = 1", "annotation"),
    ("del a", "items[key]"),
    ("break", "return"),
    ("RATES['a'][0] = 1", "Table"),
    ("RATES['a'].append(1)", "Table"),
    ("del RATES['a']", "Table"),
    ("RATES |= a", "Table"),
    ("x = f'{a:>3}'", "{name}"),
    ("x = f'{a!r}'", "{name}"),
    ("x = f'{a['b']}'", "{name}"),
    ("x = f'''{a}'''", "one-line"),
    ("x = rf'{a}'", "prefix"),
    ("x = '\\N{BULLET}'", "\\uNNNN"),
    ("x = '\\d'", "escape"),
    ("x = '\\ud800'", "escape"),
    ("x = 'a", "closing quote"),
    ("x = 1if a else 2", "integer"),
    ("caf\u00e9 = 1", "ASCII"),
    ("\uff41 = 1", "ASCII"),
    ("x = 1  # \u202e", "U+202E"),
    ("x = '\ud800'", "U+D800"),
    ("x = 1\x00", "U+0000"),
    ("x =\t1", "spaces"),
    ("x = 1 + \\\n 2", "parentheses"),
    ("x" * 65 + " = 1", "Shorten"),
    ("x = = 1", "valid Python"),
    ("x: float = 1", "integers"),
    ("type X = int", "."),
]
DECLARATIONS = [
    ("import time", "keptword.host"),
    ("from datetime import datetime", "now()"),
    ("from .typing import Any", "keptword.host"),
    ("from keptword.host import *", "cannot be imported"),
    ("from keptword.host import Callable", "cannot be imported"),
    ("from keptword.host import _outside_the_vm", "cannot be imported"),
    ("from keptword.host import sendr", "`sender`"),
    ("now()", "into a function"),
    ("if True: pass", "into a function"),
    ("A = B = 1", "NAME = value"),
    ("A = now()", "into a function"),
    ("A = orders.get('a')", "into a function"),
    ("A = 1 // 0", "cannot be worked out"),
    ("A = B", "not defined"),
    ("RATES = 1", "another name"),
    ("def pay(): pass", "another name"),
    ("A = Table('orders')", "own name"),
    ("A = Table('a/b')", "a-z"),
    ("A: Table[Order] = Table('a')", "not declared"),
    ("class C: pass", "TypedDict"),
    ("class C(TypedDict, total=False): pass", "plain TypedDict"),
    ("class C(TypedDict): a: int = 1", "name: type"),
    ("class C[T](TypedDict): pass", "."),
    ("def g[T](a): pass", "."),
    ("async def g(): pass", "plain `def`"),
    ("def g(*a): pass", "Name each"),
    ("def g(a, a): pass", "Rename"),
    ("def g(a=[]): pass", "None"),
    ("def g(a: dict[int, int]): pass", "dict[str, X]"),
    ("def g(a: 'Pair'): pass", "TypedDict"),
    ("@staticmethod\ndef g(): pass", "export"),
]
DECORATED = [
    ("@export\ndef g(a): pass", "a: int"),
    ("@export\ndef g(a: list[tuple[int, int]]): pass", "list instead"),
    ("@settles\ndef g(): pass", "@export"),
    ("@timer\ndef g(key: int): pass", "key: str"),
    ("@timer\n@export\ndef g(key: str): pass", "third function"),
    ("@timer\ndef g(key: str): pass\n@timer\ndef h(key: str): pass", "by their key"),
]
FIRST_LINE = TOP.count("\n") + 1
CASES = [
    *((f"def f(a):\n    {text}", FIRST_LINE + 1, words) for text, words in STATEMENTS),
    *((text, FIRST_LINE, words) for text, words in DECLARATIONS),
    *((text, FIRST_LINE + text.count("\n"), words) for text, words in DECORATED),
]


@pytest.mark.parametrize(("text", "line", "words"), CASES, ids=lambda value: ascii(value)[:50])
def test_refusal(text, line, words):
    with pytest.raises(ContractRefused) as caught:
        compile_contract(TOP + text, "shop.py")
    refusal = caught.value
    assert (refusal.code, refusal.filename, refusal.line) == ("bad_contract", "shop.py", line)
    assert refusal.detail == f"shop.py:{line}: {refusal.problem}. {refusal.advice}"
    assert refusal.advice.endswith((".", "?"))
    assert words in refusal.detail


def test_a_refusal_can_cross_between_processes():
    refusal = pickle.loads(pickle.dumps(ContractRefused("a.py", 3, "no", "Yes.")))
    assert isinstance(refusal, Refusal)
    assert (refusal.code, refusal.detail) == ("bad_contract", "a.py:3: no. Yes.")


@pytest.mark.parametrize("name", hostile_source.REFUSED)
def test_source_beyond_the_bounds_is_refused(name):
    assert not hostile_source.is_accepted(hostile_source.REFUSED[name])


@pytest.mark.parametrize("name", hostile_source.ACCEPTED)
def test_source_at_the_bounds_is_accepted(name):
    assert hostile_source.is_accepted(hostile_source.ACCEPTED[name])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [generate.damaged, generate.odd_string])
def test_damaged_source_is_refused_or_runs_and_never_crashes_or_warns(make):
    verdicts = Counter()
    for seed in range(1000, 1600):
        source = make(seed)
        try:
            outcome(source, 20_000)
            verdicts["ran"] += 1
        except ContractRefused as refusal:
            assert 1 <= refusal.line <= source.count("\n") + 2, source
            verdicts["refused"] += 1
    assert min(verdicts["ran"], verdicts["refused"]) > 30
