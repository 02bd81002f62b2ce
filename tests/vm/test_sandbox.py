"""Contracts end, within bounded memory, and reach nothing but the host."""

import dis
import re
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import CodeType

import pytest

import keptword_contracts
from keptword.vm import TX_GAS_LIMIT, ContractRefused, Meter, compile_contract, runtime
from keptword.vm.limits import MAX_CALL_DEPTH, MAX_STATEMENT_NODES, MAX_VARIABLES
from keptword.vm.stack import ROOM_SLOTS
from tests.shared_data import ROOT
from tests.vm import generate
from tests.vm.bombs import BOMBS, detonate
from tests.vm.support import HEADER, Host, as_main


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_ends_with_its_code(name):
    source, code = BOMBS[name]
    host = Host()
    assert detonate(host, host.deploy(source)) == code
    assert (host.meter.used == TX_GAS_LIMIT) == (code == "out_of_gas")


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="peak memory is read from Linux's /proc")
def test_no_bomb_takes_64_megabytes():
    script = "from tests.vm.bombs import peak_growth_mb; print(peak_growth_mb())"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert 10 < float(done.stdout) < 64


def instructions(code):
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


def test_compiled_code_names_only_the_runtime_and_its_own_parts():
    sources = [
        *keptword_contracts.sources().values(),
        *(generate.program(seed) for seed in range(10)),
        *(generate.applying(operation)[0] for operation in generate.operations()),
    ]
    attributes, names = set(), set()
    for source in sources:
        try:
            code = compile_contract(source, "test.py")._code
        except ContractRefused:
            continue
        for instruction in instructions(code):
            assert not re.search("IMPORT|YIELD|BUILD_CLASS|FORMAT|STORE_GLOBAL|SET_ADD", instruction.opname)
            if re.search("_(ATTR|METHOD)$", instruction.opname):
                attributes.add(instruction.argval)
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                names.add(instruction.argval)
    assert attributes <= {"left", "stop", "charge", "append"}
    assert "left" in attributes
    namespace = runtime.namespace(Meter())
    assert namespace["__builtins__"] == {}
    assert {name for name in names if not re.match("f_|k_|h_|raw_", name)} <= namespace.keys()


@pytest.mark.parametrize(
    "template", ["return {}", "return [{}]", "return f'{{{}}}'", "{}.left = 1", "x: {} = 1"]
)
def test_no_name_of_the_runtime_or_of_python_is_a_value(template):
    names = {*runtime.namespace(Meter()), *__builtins__, "d", "t1", "c0", "f_main", "raw_now", "h_call"}
    names -= {"None", "True", "False"}
    if template.startswith("x:"):
        names -= {"bool", "bytes", "dict", "int", "list", "str", "tuple", "object"}
    for name in names:
        with pytest.raises(ContractRefused):
            compile_contract(as_main(template.format(name)), "test.py")


def test_no_method_of_a_value_is_reachable_unless_listed():
    accepted = set()
    for name in {name for kind in (int, str, bytes, list, tuple, dict, type) for name in dir(kind)}:
        for arguments in ("", "a", "a, a"):
            try:
                compile_contract(f"def f(a):\n    list(a.{name}({arguments}))", "test.py")
                accepted.add(name)
            except ContractRefused:
                pass
    assert accepted == runtime.METHODS.keys()
    assert not accepted & {"format", "format_map", "mro", "decode", "fromkeys", "translate"}


def page_faults(action):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    action()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


def test_a_contract_cannot_put_its_loop_on_the_edge_of_a_stack_chunk():
    """Each call across such an edge maps a fresh page, so page faults show it without a clock."""
    padding = "=".join(f"v{number}" for number in range(100))
    source = HEADER + (
        f"def leaf():\n    {padding}=0\n"
        f"@export\ndef dive(levels: int):\n    {padding}=0\n"
        "    if levels:\n        return dive(levels - 1)\n    for _ in range(1000):\n        leaf()\n"
    )
    program = compile_contract(source, "test.py")

    def worst(**options):
        return max(
            page_faults(partial(program.link(Meter(), {}, **options).call, "dive", {"levels": levels}))
            for levels in range(63)
        )

    if worst(trusted=True) < 500:
        pytest.skip("this interpreter or system does not map a page for each call across the edge")
    assert worst() < 500


def test_the_largest_frames_fit_in_the_room_that_is_made_for_them():
    variables = "=".join(f"v{number}" for number in range(MAX_VARIABLES - 1))
    chain = "<".join(["a[a]+a[a]"] * (MAX_STATEMENT_NODES // 7))
    sums = ",".join(["+".join(["-a"] * 20)] * (MAX_STATEMENT_NODES // 60))
    for statement in (
        chain,
        sums,
        "a<" + "-a<" * (MAX_STATEMENT_NODES // 2 - 2) + "a",
        "a," * (MAX_STATEMENT_NODES - 3) + "=a",
    ):
        module = compile_contract(f"def f(a):\n {variables}=0\n {statement}", "test.py")._code
        (code,) = [each for each in module.co_consts if isinstance(each, CodeType)]
        assert (code.co_nlocals + code.co_stacksize + 16) * MAX_CALL_DEPTH < 0.9 * ROOM_SLOTS
