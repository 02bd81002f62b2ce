"""Reads the top level of a contract: imports, TypedDicts, tables and constants."""

import ast
import re

from keptword.vm.advice import suggest, unsupported
from keptword.vm.annotations import ANY, BUILT_IN, read_shape
from keptword.vm.constants import Evaluator
from keptword.vm.failures import SourceError
from keptword.vm.gates import IMPORTABLE, RECORDS, kinds_of
from keptword.vm.interface import Shape
from keptword.vm.scope import Contract

_TYPING = frozenset({"Any", "Final", "NoReturn", "TypedDict"})
_TABLE_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")


def declare(contract: Contract, name: str, node: ast.AST) -> None:
    if name in contract.declared or name in BUILT_IN:
        raise SourceError(node, f"`{name}` is already defined", "Choose another name.")
    contract.declared.add(name)


def imported(contract: Contract, node: ast.expr) -> str | None:
    """The original name of what `node` names, if that was imported."""
    return contract.imports.get(node.id) if isinstance(node, ast.Name) else None


def is_text(node: ast.stmt) -> bool:
    return (
        isinstance(node, ast.Expr)
        and isinstance(node.value, ast.Constant)
        and isinstance(node.value.value, str)
    )


def read_declaration(contract: Contract, evaluator: Evaluator, node: ast.stmt) -> None:
    match node:
        case ast.ImportFrom():
            _import(contract, node)
        case ast.ClassDef():
            _typed_dict(contract, node)
        case ast.Assign(targets=[ast.Name(id=name)]):
            _definition(contract, evaluator, name, node.value, None)
        case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
            _definition(contract, evaluator, name, value, node.annotation)
        case ast.Import():
            raise unsupported(node, node.lineno)
        case _ if not is_text(node):
            raise SourceError(
                node,
                "the top level holds only imports, TypedDicts, `NAME = value` and functions",
                "Move this into a function.",
            )


def _import(contract: Contract, node: ast.ImportFrom) -> None:
    dialect, module = contract.dialect, node.module or ""
    modules = {
        "keptword.host": dialect.host,
        "keptword.builtin_host": dialect.builtin_host,
        "typing": _TYPING,
    }
    offered = None if node.level else modules.get(module)
    if not offered:
        raise SourceError(
            node,
            "this module cannot be imported",
            "Import from keptword.host and typing; now() gives the time.",
        )
    for alias in node.names:
        if alias.name not in offered:
            is_newer = alias.name in IMPORTABLE.get(module, ())
            advice = (
                "It needs newer rules: see `keptword upgrade`." if is_newer else suggest(alias.name, offered)
            )
            raise SourceError(alias, f"`{alias.name}` cannot be imported", advice)
        name = alias.asname or alias.name
        declare(contract, name, alias)
        contract.imports[name] = alias.name
        if alias.name in ("Any", "NoReturn"):
            contract.shapes[name] = ANY
        elif alias.name in RECORDS:
            fields = {
                field: Shape(field, None, tuple(Shape(kind.__name__, kind) for kind in kinds_of(annotation)))
                for field, annotation in RECORDS[alias.name].__annotations__.items()
            }
            contract.shapes[name] = Shape(name, dict, fields=fields)


def _typed_dict(contract: Contract, node: ast.ClassDef) -> None:
    plain = not (node.keywords or node.decorator_list or getattr(node, "type_params", None))
    if not plain or len(node.bases) != 1 or imported(contract, node.bases[0]) != "TypedDict":
        raise SourceError(
            node,
            "a class must be a plain TypedDict",
            f"Write `class {node.name}(TypedDict):` and list its fields.",
        )
    declare(contract, node.name, node)
    fields: dict[str, Shape] = {}
    for line in node.body:
        match line:
            case ast.AnnAssign(target=ast.Name(id=name), value=None) if name not in fields:
                fields[name] = read_shape(line.annotation, contract.shapes)
            case _ if not (is_text(line) or isinstance(line, ast.Pass)):
                raise SourceError(
                    line,
                    "a TypedDict holds only fields, each once",
                    "Write `name: type`, and functions outside.",
                )
    has_tuple = any(shape.has_tuple for shape in fields.values())
    contract.shapes[node.name] = Shape(node.name, dict, fields=fields, has_tuple=has_tuple)


def _definition(
    contract: Contract, evaluator: Evaluator, name: str, value: ast.expr, annotation: ast.expr | None
) -> None:
    is_table = isinstance(value, ast.Call) and _unwrap(contract, value.func, "Table")
    if annotation is not None and not _unwrap(contract, annotation, "Table" if is_table else "Final"):
        read_shape(annotation, contract.shapes)
    if is_table:
        contract.tables[name] = _table_name(contract, value)
    else:
        evaluator.define(name, value)
    declare(contract, name, value)


def _unwrap(contract: Contract, node: ast.expr, wrapper: str) -> bool:
    """Whether `node` is `wrapper` or `wrapper[X]`, with X a sound annotation."""
    if isinstance(node, ast.Subscript) and imported(contract, node.value) == wrapper:
        read_shape(node.slice, contract.shapes)
        return True
    return imported(contract, node) == wrapper


def _table_name(contract: Contract, node: ast.expr) -> str:
    match node:
        case ast.Call(args=[ast.Constant(value=str(name))], keywords=[]) if _TABLE_NAME.fullmatch(name):
            if name in contract.tables.values():
                raise SourceError(node, f"two tables are called `{name}`", "Give each its own name.")
            return name
    raise SourceError(
        node, "a table's name is a literal of up to 64 of a-z, 0-9 and _", 'Write Table("orders").'
    )
