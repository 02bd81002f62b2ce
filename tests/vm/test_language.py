"""What contracts can say, and how each mistake at run time is reported."""

import re

import pytest

from keptword.vm import ContractFailure, compile_contract
from keptword.vm.expressions import BUILTINS
from keptword.vm.failures import CODES
from keptword.vm.methods import METHODS
from tests.shared_data import ROOT
from tests.vm.support import HEADER, Host, as_main, outcome, run


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("return 2**127 - 1 + 2**127 > 0", True),
        ("return (2**63) * (2**63) // 2**100", 2**26),
        ("return [(-1) ** (10**30 + 1), 0**0, 0 << 10**30, -1 >> 10**30]", [-1, 1, 0, -1]),
        ("for i in range(10**30):\n    if i == 3:\n        return i", 3),
        ("while False:\n    pass\nelse:\n    return 'else'", "else"),
        ("a = b = []\na += [1]\na *= 2\nreturn b", [1, 1]),
        ("a = b = {}\na |= {'x': 1}\nreturn b", {"x": 1}),
        ("x = 5\nreturn [[x for x in range(x)], x]", [[0, 1, 2, 3, 4], 5]),
        ("if False:\n    x = 1\nreturn [x for _ in []]", []),
        ("len = 3\nreturn len", 3),
        ("m, d, t1, type, made = 1, 2, 3, 4, 5\nreturn [m + d + t1 + type + made for _ in [0]]", [15]),
        ("d = {'a': 1, 'b': 2}\nfor key in d:\n    d[key + key] = 0\nreturn list(d)", ["a", "b", "aa", "bb"]),
        ("d = {str(n): n for n in range(900)}\nfor n in range(1, 898):\n    del d[str(n)]\nreturn list(d)",
         ["0", "898", "899"]),
        ("d = {'a': 'it'}\nreturn f\"{d['a']}'s {{{1 + 1}}} {None}\"", "it's {2} None"),
        ("return '\\'\"\\n)\\nimport os#' + r'\\d' + 'é'", "'\"\n)\nimport os#\\dé"),
        ("return [None in {'a': 1}, {'a': 1}.get(None), 2 in range(3)]", [False, None, True]),
        ("total: int\ntotal = 1\nname: str | None = None\nreturn total, name", [1, None]),
    ],
)  # fmt: skip
def test_results(body, expected):
    assert run(body) == expected


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("x = 2**127\nreturn x + x", "overflow"),
        ("x = -(2**127)\nreturn x - 2**127", "overflow"),
        ("x = 2**64\nreturn x * x", "overflow"),
        ("return (1 - 2**127 - 2**127) & -2", "overflow"),
        ("return sum([2**127, 2**127])", "overflow"),
        ("return 2**64", "overflow"),
        ("return 2**-1", "bad_value"),
        ("return 1 // 0", "division_by_zero"),
        ("return {}['a']", "missing_key"),
        ("return [][0]", "bad_index"),
        ("return 1 + 'a'", "bad_type"),
        ("key = 1\nreturn {key: 1}", "bad_type"),
        ("d = {}\nd[1] = 1", "bad_type"),
        ("return str([1])", "bad_type"),
        ("return None.get('a')", "bad_type"),
        ("a, b = [1]", "bad_value"),
        ("return int('\u0663')", "bad_value"),
        ("return '\u00e9'.upper()", "bad_value"),
        ("if False:\n    x = 1\nreturn x", "unset_variable"),
        ("x: int\nreturn x", "unset_variable"),
        ("if False:\n    x = 1\nreturn [x for _ in [1]]", "unset_variable"),
        ("code = 'Not A Code'\nfail(code, '')", "bad_value"),
        ("fail('a', 1)", "bad_type"),
    ],
)
def test_failures_have_stable_codes(body, code):
    assert outcome(as_main(body))[0] == code


def test_a_failure_names_the_line_inside_a_helper_and_its_comprehension():
    source = (
        HEADER + "def helper(d):\n    return [\n d[k] for k in 'a']\n@export\ndef main():\n    helper({})\n"
    )
    with pytest.raises(ContractFailure, match=r"^test\.py:4: the dict has no key 'a'$"):
        Host().deploy(source).call("main", {})


def test_require_works_its_message_out_only_on_failure():
    assert run("require(True, 'never', f'{1 // 0}')\nreturn 1") == 1
    short, long = (outcome(as_main(f"require(1, 'never', {text})"))[2] for text in ("''", "f'{1}' * 9 + 'a'"))
    assert short == long
    with pytest.raises(ContractFailure) as caught:
        run("n = 3\nrequire(n > 5, message=f'{n} is too few', code='too_few')")
    assert (caught.value.code, caught.value.detail) == ("too_few", "3 is too few")


def test_a_failure_message_is_cut_short():
    with pytest.raises(ContractFailure) as caught:
        run("fail('long', 'a' * 100000)")
    assert len(caught.value.detail) == 1000


def test_code_after_a_return_or_in_another_branch_is_not_charged():
    body = "if True:\n    return 1\nelse:\n    {0}\n{0}"
    assert outcome(as_main(body.format("pass")))[2] == outcome(as_main(body.format("x = [1, 2, 3]")))[2]


@pytest.mark.parametrize(
    "change",
    [
        "x = FLAT\nx['a'] += 1",
        "x = NESTED['a']\nx.append(1)",
        "NESTED.get('a').append(1)",
        "x = PAIR[0]\nx.append(1)",
        "for x in PAIR:\n    x.append(1)",
        "for x in NESTED.values():\n    x.append(1)",
        "(FLAT if True else FLAT).clear()",
        "(FLAT or FLAT)['a'] = 2",
        "max(ROW, ROW).append(1)",
        "{}.get('a', ROW).append(1)",
        "x = ROW\nx += [1]",
        "grow(ROW)",
    ],
)
def test_constants_are_the_same_in_every_call(change):
    top = "FLAT = {'a': 1}\nNESTED: Final = {'a': []}\nPAIR = ([], [])\nROW: list[int] = [1]\n"
    top += "def grow(row):\n    row.append(1)\n"
    instance = Host().deploy(as_main(f"{change}\nreturn FLAT, NESTED, PAIR, ROW", top))
    for _ in range(2):
        assert instance.call("main", {}) == [{"a": 1}, {"a": []}, [[], []], [1]]


def test_constants_are_worked_out_from_earlier_ones():
    top = "DAY = 24 * 60 * 60\nWINDOWS = {name: DAY * len(name) for name in ('a', 'bb')}\nTEXT = f'{DAY}s'\n"
    top += "def later(by: int = 2 * DAY, *, unit: str = TEXT):\n    return by, unit\n"
    assert run("return WINDOWS['bb'], later()", top) == [172_800, [172_800, "86400s"]]


def test_a_byte_order_mark_and_windows_line_ends_change_nothing():
    source = as_main('"""Doc."""\nreturn """a\nb"""')
    assert outcome("\ufeff" + source.replace("\n", "\r\n")) == outcome(source)


def test_a_function_may_take_the_name_of_a_built_in_and_imports_may_be_renamed():
    source = (
        "from keptword.host import export as public, now as clock\n"
        "@public\ndef open() -> int:\n    return min(1) + clock()\n"
        "def min(n: int) -> int:\n    return -n\n"
    )
    assert Host().deploy(source).call("open", {}) == 1_699_999_999


def test_an_empty_file_is_a_contract_that_offers_nothing():
    program = compile_contract("", "empty.py")
    assert (dict(program.methods), program.timer) == ({}, False)


def test_the_manual_has_a_working_example_and_lists_what_the_vm_offers():
    manual = (ROOT / "docs" / "vm.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    assert Host().deploy(example, sender=lambda: "me").call("make", {"name": "a", "days": 1}) == 1_700_086_400
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    assert {*BUILTINS, *METHODS, *CODES.values()} <= quoted
