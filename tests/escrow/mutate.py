"""Mutation testing of the escrow and its views. It takes some minutes, so CI does not run it.

    python -m tests.escrow.mutate [WORD ...]

Each mutant is one small change to one function. It runs in a process of its own, against those quick tests that reach
its statement, and is listed if they all pass. With words, only mutants whose description has one of them are tried.
"""

import ast
import inspect
import os
import signal
import sys
from collections import ChainMap, defaultdict
from functools import partial
from itertools import product

from keptword.ledger import orders as order_reader
from keptword.projections import order_view, order_words, orders
from keptword.rules import outages
from keptword.rules.host import marks
from keptword.rules.versions import VERSIONS
from keptword.vm import compile_contract
from tests.escrow import test_endings, test_outages, test_remedies, test_rules, test_views
from tests.market import Market

RULES = VERSIONS[2]
MODULES = {
    module.__name__.removeprefix("keptword.").replace(".", "/"): module
    for module in (order_view, order_words, orders, order_reader, outages, marks)
}
SWAPS = {
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
    ast.In: ast.NotIn, ast.NotIn: ast.In, ast.Is: ast.IsNot, ast.IsNot: ast.Is,
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.FloorDiv, ast.FloorDiv: ast.Mult,
}  # fmt: skip


def run_ending(ending):
    market, shown = test_endings.played(ending, 2)
    test_endings.check_ending(market, shown, *test_endings.ENDINGS[ending][2:])
    test_endings.check_same_events(ending, market)


def cases():
    yield from (partial(run_ending, ending) for ending in test_endings.ENDINGS)
    for module in (test_rules, test_remedies, test_views, test_outages):
        for name, test in vars(module).items():
            if name.startswith("test_"):
                for choices in product(*(arguments(*mark.args) for mark in getattr(test, "pytestmark", ()))):
                    yield partial(run_case, test, ChainMap(*choices))


def arguments(names, rows):
    return [{names: row} if isinstance(names, str) else dict(zip(names, row, strict=True)) for row in rows]


def run_case(test, args):
    test(**args, **({"market": Market()} if "market" in inspect.signature(test).parameters else {}))


def changes(node):
    """Each change to this one node, as a field and its new value."""
    match node:
        case ast.Compare(ops=ops):
            for place, op in enumerate(ops):
                yield "ops", [*ops[:place], SWAPS[type(op)](), *ops[place + 1 :]]
        case ast.BinOp(op=op) | ast.AugAssign(op=op) if type(op) in SWAPS:
            yield "op", SWAPS[type(op)]()
        case ast.BoolOp(values=values):
            for place in range(len(values)):
                rest = [*values[:place], *values[place + 1 :]]
                yield "values", rest * 2 if len(rest) == 1 else rest
        case ast.UnaryOp(ast.Not(), operand):
            yield "operand", ast.UnaryOp(ast.Not(), operand)
        case ast.IfExp(test=test) | ast.If(test=ast.Name() | ast.Subscript() | ast.Call() as test):
            yield "test", ast.UnaryOp(ast.Not(), test)
        case ast.Constant(bool(value)):
            yield "value", not value
        case ast.Constant(int(value)):
            yield "value", value + 1
        case ast.Name("min" | "max" as name):
            yield "id", "max" if name == "min" else "min"


def parts(node):
    """A statement's own expressions, without the wording of its failures and the indexes of a row."""
    yield node
    children = [*ast.iter_child_nodes(node)]
    match node:
        case ast.Call(ast.Name("require"), args):
            children = args[:1]
        case ast.Subscript(ast.Name("row")):
            children = []
    for child in children:
        if not isinstance(child, ast.stmt):
            yield from parts(child)


def mutants(tree):
    """Changes `tree` in place, and gives the function, the line and a description of each change."""
    for function in [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]:
        blocks = [getattr(node, name, None) for node in ast.walk(function) for name in ("body", "orelse")]
        for block in [block for block in blocks if isinstance(block, list)]:
            for place, statement in enumerate(block):
                for node in [*parts(statement)]:
                    for field, new in [*changes(node)]:
                        old, before = getattr(node, field), ast.unparse(node).partition("\n")[0]
                        setattr(node, field, new)
                        yield function, statement.lineno, f"{before} -> {ast.unparse(node).splitlines()[0]}"
                        setattr(node, field, old)
                match statement:
                    case (
                        ast.Expr(ast.Call())
                        | ast.Assign([ast.Subscript()])
                        | ast.AugAssign()
                        | ast.Return(None)
                    ):
                        block[place] = ast.Pass()
                        yield function, statement.lineno, f"without {ast.unparse(statement)}"
                        block[place] = statement


def coverage(tests):
    """The tests that reach each line."""
    origins = compile_contract(RULES.contracts["escrow"], "escrow.py", RULES.dialect)._source_lines
    files, reached = {module.__file__: name for name, module in MODULES.items()}, defaultdict(dict)

    def enter(frame, event, arg):
        return step if frame.f_code.co_filename in files or "k_STEPS" in frame.f_globals else None

    def step(frame, event, arg):
        name = files.get(frame.f_code.co_filename)
        if name or frame.f_code.co_name.startswith("f_"):
            reached[(name, frame.f_lineno) if name else ("escrow", origins[frame.f_lineno])][number] = None
        return step

    for number, test in enumerate(tests):  # noqa: B007
        sys.settrace(enter)
        test()
        sys.settrace(None)
    return reached


def install(name, tree):
    if name == "escrow":
        vars(RULES)["contracts"] = {**RULES.contracts, "escrow": ast.unparse(tree)}
        vars(RULES).pop("contracts_hash", None)
        return
    module, copy = vars(MODULES[name]), {"__name__": MODULES[name].__name__}
    exec(ast.unparse(tree), copy)
    spaces = [
        (module, copy),
        *((vars(module[it]), vars(new)) for it, new in copy.items() if inspect.isclass(new)),
    ]
    for real, changed in spaces:
        for key, function in changed.items():
            if inspect.isfunction(function) and function is not real[key] and not function.__closure__:
                real[key].__code__ = function.__code__


def killer(name, tree, tests, numbers):
    """The first test that fails, or None."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            install(name, tree)
            for number in numbers:
                os.write(writing, number.to_bytes(2))
                signal.setitimer(signal.ITIMER_VIRTUAL, 10)
                tests[number]()
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writing)
    with open(reading, "rb") as tried:
        last = int.from_bytes(tried.read()[-2:])
    return last if os.waitpid(child, 0)[1] else None


def main(words):
    tests = [*cases()]
    reached, kills, tried, survivors = coverage(tests), {}, 0, 0
    sources = {"escrow": RULES.contracts["escrow"]} | {
        name: inspect.getsource(it) for name, it in MODULES.items()
    }
    for name, source in sources.items():
        tree = ast.parse(source)
        for function, line, change in mutants(tree):
            description = f"{name}.py:{line} {function.name}: {change}"
            if words and not any(word in description for word in words):
                continue
            lines = range(function.lineno, function.end_lineno + 1)
            numbers = reached[name, line] or {number: None for it in lines for number in reached[name, it]}
            found = killer(name, tree, tests, sorted(numbers, key=lambda number: -kills.get(number, 0)))
            tried += 1
            if found is None:
                survivors += 1
                print(description[:220], flush=True)
            else:
                kills[found] = tried
    print(f"{survivors} of {tried} mutants survived")


if __name__ == "__main__":
    main(sys.argv[1:])
