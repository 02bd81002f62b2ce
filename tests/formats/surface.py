"""Lists what programs may be written against, one fact a line. `python -m tests.formats.surface` prints it."""

import inspect
from importlib import import_module

import click

import keptword
from keptword import testing
from keptword.api.openapi import describe
from keptword.api.routes import ROUTES
from keptword.cli.main import root
from keptword_devnet.launcher import Devnet

MODULES = ("host", "trust.laplace", "trust.discount", "trust.prediction")


def surface():
    """Lines that end in `required` may go but not come. All others may come but not go."""
    return sorted({*_python(), *_command(root, "keptword"), *_routes()})


def _python():
    for package in (keptword, testing):
        for name in package.__all__:
            yield from _object(f"{package.__name__}.{name}", getattr(package, name))
    for module in (import_module(f"keptword.{name}") for name in MODULES):
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__:
                yield from _object(f"{module.__name__}.{name}", value)
    yield from _object("keptword_devnet.launcher.Devnet", Devnet)


def _object(name, value):
    yield f"{name} exists"
    if inspect.isclass(value):
        ours = [base for base in value.__mro__ if base.__module__.startswith("keptword")]
        for member in {member for base in ours for member in vars(base)}:
            if member == "__init__" or not member.startswith("_"):
                yield from _object(f"{name}.{member}", getattr(value, member))
    elif inspect.isfunction(value) or inspect.ismethod(value):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            if each.name == "self":
                continue
            where = place if each.kind <= each.POSITIONAL_OR_KEYWORD else each.kind.description
            yield f"{name} takes {each.name}: {where}"
            if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                yield f"{name} takes {each.name}: required"


def _command(command, name):
    yield f"{name} exists"
    for each in command.params:
        yield from (f"{name} takes {flag}" for flag in (*each.opts, *each.secondary_opts))
        if each.required:
            yield f"{name} takes {each.opts[-1]}: required"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from _command(command.get_command(context, child), f"{name} {child}")


def _routes():
    for path, operations in describe(ROUTES)["paths"].items():
        for method, operation in operations.items():
            name = f"{method.upper()} {path}"
            yield f"{name} exists"
            for each in operation.get("parameters", ()):
                yield f"{name} takes {each['name']}"
                if each.get("required"):
                    yield f"{name} takes {each['name']}: required"


if __name__ == "__main__":
    print(*surface(), sep="\n")
