"""The VM gives the values that CPython gives."""

from collections import Counter

import pytest

from keptword.vm import ContractFailure, ContractRefused, scope
from keptword.vm.failures import CODES
from keptword.vm.library import FUNCTIONS
from keptword.vm.methods import METHODS
from tests.vm import generate
from tests.vm.support import Host, as_lists, outcome, plain_main


def in_cpython(main, **args):
    try:
        return "ok", as_lists(main(**args))
    except tuple(CODES) as error:
        return CODES[type(error)], None


def test_generated_programs_give_the_same_values_and_errors():
    codes = Counter()
    for seed in range(150):
        source = generate.program(seed)
        code, value, _ = outcome(source)
        codes[code] += 1
        if code not in ("overflow", "out_of_gas", "too_large"):
            # Comparing the texts tells True from 1, and sees the order of a dict.
            assert repr((code, value)) == repr(in_cpython(plain_main(source))), source
    assert codes["ok"] > 90
    assert {"bad_index", "missing_key", "division_by_zero", "bad_value"} <= set(codes)


def test_every_operation_on_every_kind_of_value_agrees_or_fails():
    worked = set()
    for operation in generate.operations():
        source, cases = generate.applying(operation)
        host = Host()
        try:
            instance = host.deploy(source)
        except ContractRefused:
            continue
        main = plain_main(source)
        for args in cases:
            host.meter.reset()
            try:
                value = instance.call("main", args)
            except ContractFailure as failure:
                assert "contracts have no" not in failure.detail, (operation, args)
                continue
            worked.add(operation)
            assert repr(("ok", value)) == repr(in_cpython(main, **args)), (operation, args)
    assert [name for name in [*FUNCTIONS, *METHODS] if not any(f"{name}(" in each for each in worked)] == []


def test_fast_paths_change_neither_results_nor_gas(monkeypatch):
    sources = [generate.program(seed) for seed in range(20)]
    inlined = [outcome(source) for source in sources]
    monkeypatch.setattr(scope, "MAX_INLINED", 0)
    assert [outcome(source) for source in sources] == inlined


@pytest.mark.parametrize("seed", range(12))
def test_a_call_needs_exactly_the_gas_that_it_used(seed):
    source = generate.program(seed)
    code, value, used = outcome(source)
    assert outcome(source, used) == (code, value, used)
    if code == "ok":
        for limit in (0, used // 2, used - 1):
            assert outcome(source, limit) == ("out_of_gas", None, limit)
