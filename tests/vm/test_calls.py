"""The edge of a contract: arguments, results, the host, timers and other contracts."""

import copy
import inspect

import msgpack
import pytest

from keptword.errors import Halt
from keptword.vm import ContractFailure, Dialect, Meter, Method, Param, compile_contract
from keptword.vm.gates import STUBS
from tests.vm.support import HEADER, Host, as_main, outcome

SHOP = (
    HEADER
    + '''
class Stage(TypedDict):
    name: str
    price: int | None

jobs: Table[list[Stage]] = Table("jobs")

@export
@settles
def open(job: str, stages: list[Stage], rush: bool = False, *, days: int = 7, extra: Any = None) -> list[Any]:
    """Start a job.

    It has stages.
    """
    stages.append(Stage(name="last", price=None))
    jobs.put(job, stages)
    stages[0]["name"] = "changed after it was stored"
    return [len(stages), rush, days, extra]

@export
def spoil(job: str) -> None:
    stages = jobs.get(job)
    stages[0]["price"] = 0
    fail("changed_my_mind", "nothing is kept")

@timer
def expire(key: str) -> None:
    jobs.delete(key)
    emit("expired", {"job": key})

def _private() -> None:
    pass
'''
)
GOOD = {"job": "roof", "stages": [{"name": "first", "price": 5}]}


def failure_of(action, *args):
    with pytest.raises(ContractFailure) as caught:
        action(*args)
    return caught.value


def test_a_program_describes_its_methods():
    program = compile_contract(SHOP, "shop.py")
    params = (
        Param("job", "str", True),
        Param("stages", "list[Stage]", True),
        Param("rush", "bool", False),
        Param("days", "int", False),
        Param("extra", "Any", False),
    )
    assert program.timer
    assert program.methods == {
        "open": Method("open", params, True, "Start a job.\n\nIt has stages."),
        "spoil": Method("spoil", params[:1], False, ""),
    }


def test_arguments_and_stored_values_are_copies():
    host, args = Host(), copy.deepcopy(GOOD)
    shop = host.deploy(SHOP)
    assert shop.call("open", args) == [2, False, 7, None]
    assert args == GOOD
    assert failure_of(shop.call, "spoil", {"job": "roof"}).code == "changed_my_mind"
    assert host.get("jobs", "roof") == [*GOOD["stages"], {"name": "last", "price": None}]
    assert shop.call("open", GOOD | {"days": 1, "extra": b"x"}) == [2, False, 1, b"x"]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ({"job": "roof"}, "`stages` is missing"),
        (GOOD | {"colour": 1}, "'colour' is not a parameter"),
        (GOOD | {b"job": 1}, "b'job' is not a parameter"),
        (GOOD | {"job": 1}, "`job` must be str"),
        (GOOD | {"job": None}, "`job` must be str"),
        (GOOD | {"job": "\ud800"}, "surrogate"),
        (GOOD | {"job": "a" * 200_000}, "131,072 bytes"),
        (GOOD | {"days": True}, "`days` must be int"),
        (GOOD | {"days": 2**64}, "64 bits"),
        (GOOD | {"rush": 1}, "`rush` must be bool"),
        (GOOD | {"stages": [{"name": "a"}]}, "list[Stage]"),
        (GOOD | {"stages": [{"name": "a", "cost": 1}]}, "list[Stage]"),
        (GOOD | {"stages": [{"name": "a", "price": "1"}]}, "list[Stage]"),
        (GOOD | {"stages": [{"name": "a", "price": 1, "more": 1}]}, "list[Stage]"),
        (GOOD | {"extra": [1.5]}, "no float"),
        (GOOD | {"extra": msgpack.ExtType(1, b"")}, "no ExtType"),
        (GOOD | {"extra": {b"a": 1}}, "must be str"),
    ],
)
def test_bad_arguments(args, words):
    host = Host()
    failure = failure_of(host.deploy(SHOP).call, "open", args)
    assert failure.code == "bad_arguments"
    assert words in failure.detail
    assert "call open(job: str, stages: list[Stage]" in failure.detail
    assert not host.rows


@pytest.mark.parametrize("method", ["_private", "expire", "f_open", "__class__", ""])
def test_only_exported_functions_can_be_called(method):
    failure = failure_of(Host().deploy(SHOP).call, method, {})
    assert failure.code == "unknown_method"
    assert failure.detail.endswith("open, spoil")


def test_checking_arguments_against_ambiguous_types_is_metered():
    source = HEADER + "class A0(TypedDict):\n    a: int\n"
    for level in range(14):
        source += f"class A{level + 1}(TypedDict):\n    a: {' | '.join([f'A{level}'] * 9)}\n"
    value = "not an int"
    for _ in range(15):
        value = {"a": value}
    instance = Host().deploy(source + "@export\ndef main(value: A14): pass")
    assert failure_of(instance.call, "main", {"value": value}).code == "out_of_gas"


def test_timers():
    host = Host()
    shop = host.deploy(SHOP)
    shop.call("open", GOOD)
    shop.fire("roof")
    assert (host.rows, [kind for kind, _ in host.events]) == ({}, ["expired"])
    host.meter.reset(50)
    assert failure_of(shop.fire, "roof").code == "out_of_gas"
    assert failure_of(Host().deploy(as_main("pass")).fire, "roof").code == "unknown_method"


@pytest.mark.parametrize("name", sorted(STUBS.keys() - {"require", "fail"}))
def test_the_host_sees_only_the_types_in_its_stubs(name):
    parameters = inspect.signature(STUBS[name]).parameters
    plain = {str: "a", int: 1, bool: True, str | bytes: b"a"}
    good = {key: plain.get(each.annotation, {}) for key, each in parameters.items()}
    seen = []

    def attempt(args):
        keywords = ", ".join(f"{key}={value!r}" for key, value in reversed(args.items()))
        source = f"from {STUBS[name].__module__} import {name}\nfrom keptword.host import export\n"
        source += f"@export\ndef main(): {name}({keywords})"
        program = compile_contract(source, "test.py", Dialect(builtin_host=frozenset({name})))
        program.link(Meter(), {name: lambda *values: seen.append(values)}).call("main", {})

    attempt(good)
    for key, value in good.items():
        wrong = {int: True, bool: 1}.get(type(value), [])
        failure = failure_of(attempt, good | {key: wrong})
        assert failure.code == "bad_type"
        assert f"test.py:4: `{key}` of {name}()" in failure.detail
    assert seen == [tuple(good.values())]


def test_gates_check_keys_and_sizes_and_charge_for_long_text():
    assert outcome(as_main("t.get(1)", "t = Table('t')"))[0] == "bad_type"
    host = Host()
    paying = host.deploy(as_main("pay('a', 'b', 2**63)"), pay=None)
    assert failure_of(paying.call, "main", {}).code == "overflow"
    hashed = []
    hashing = host.deploy(as_main("text = 'a' * 80_000\nwhile True:\n    sha256(text)"), sha256=hashed.append)
    assert failure_of(hashing.call, "main", {}).code == "out_of_gas"
    assert len(hashed) < 100


@pytest.mark.parametrize(
    "error",
    [Halt("disk", "gone"), ContractFailure("no_funds", "none"), KeyError("a bug"), TypeError("a bug")],
)
def test_what_the_host_raises_passes_through_every_contract_untouched(error):
    def broken():
        raise error

    host = Host()
    host.deploy(as_main("now()"), "inner", now=broken)
    with pytest.raises(type(error)) as caught:
        host.deploy(as_main("call('inner', 'main', {})")).call("main", {})
    assert caught.value is error
    assert host.meter.depth == 0


@pytest.mark.parametrize("error", [MemoryError, RecursionError])
def test_a_machine_that_runs_short_halts_rather_than_disagree(error):
    def short():
        raise error

    with pytest.raises(Halt):
        Host().deploy(as_main("now()"), now=short).call("main", {})


def test_gas_and_depth_are_shared_between_contracts():
    source = HEADER + (
        "@export\ndef dive(levels: int, then: int) -> int:\n"
        "    if levels:\n        return dive(levels - 1, then)\n"
        "    return call('inner', 'dive', {'levels': then, 'then': 0}) if then else 0\n"
    )
    host = Host()
    inner, outer = host.deploy(source, "inner"), host.deploy(source)
    assert inner.call("dive", {"levels": 63, "then": 0}) == 0
    assert failure_of(inner.call, "dive", {"levels": 64, "then": 0}).code == "call_depth"
    assert outer.call("dive", {"levels": 29, "then": 29}) == 0
    assert failure_of(outer.call, "dive", {"levels": 29, "then": 30}).code == "call_depth"

    def gas(then):
        host.meter.reset()
        outer.call("dive", {"levels": 0, "then": then})
        return host.meter.used

    assert gas(20) - gas(10) == gas(30) - gas(20) > 0
