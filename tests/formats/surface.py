"""Lists what programs may be written against, one fact a line. `python -m tests.formats.surface` prints it.

`surface.txt` has what was released: first the lines of 0.1.0, and then what each release added, under its version.
"""

import dataclasses
import inspect
import re
import typing
from importlib import import_module
from pathlib import Path

import click

import keptword
from keptword import testing
from keptword.api.openapi import describe
from keptword.api.problems import CODES
from keptword.api.routes import ROUTES
from keptword.cli.main import root
from keptword.client import answers
from keptword.operator.config import Config
from keptword.protocol.cometbft import verify_anchor
from keptword.rules.versions import VERSIONS
from keptword_contracts import sources
from keptword_devnet.launcher import Devnet
from tests.formats.error_codes import error_codes
from tests.formats.event_tour import every_event
from tests.js.bridge import MODULE

FILE = Path(__file__).with_name("surface.txt")
MODULES = ("host", "trust.laplace", "trust.discount", "trust.prediction")
NAMED_IN_DOCS = (
    *("api", "cli", "client", "client.answers", "engines", "ledger", "node", "operator", "projections"),
    *("protocol", "protocol.cometbft", "testing", "trust", "vm", *MODULES),
)
BOUNDS = {
    "rules.admission": ("CLOCK_SKEW_SECONDS",),
    "rules.budget": ("TALLY_COUNTED_EVERY", "MOST_RESERVED_GAS"),
    "rules.host.custody": ("MOST_TERMS", "MOST_TERMS_BYTES"),
    "rules.imported": ("MOST_CELLS",),
    "rules.quotas": ("PLAIN_TX_BYTES",),
    "rules.supplement": ("SEASON", "REFERENCES_A_WEEK"),
    "protocol.summary": ("MAX_BLOCK_TXS", "MAX_BLOCK_BYTES"),
}
"""They decide what a block computes, but are no fields of its rules, and the recorded blocks may not depend on them."""
NOT_PROMISED = ("keptword.ExternalKey.generate", "keptword.ExternalKey.seed", "keptword.Signer.__init__")
"""These classes only inherit them, and they do not work there."""


def surface():
    """Lines that end in `required` may go but not come. All others may come but not go."""
    document = describe(ROUTES)
    http = {*_routes(document), *_answers(document)}
    code = {*_python(), *_modules(), *_javascript(), *_command(root, "keptword"), *_settings(Config(""))}
    lines = {*code, *http, *events(), *_errors(), *_prices_and_bounds()}
    return sorted(line for line in lines if not line.startswith(NOT_PROMISED))


def released(before=None):
    """The lines of every release, or of those before this version."""
    return {line for line in _text_before(before).splitlines() if not line.startswith("#")}


def record(version):
    added = sorted({*surface()} - released(before=version))
    FILE.write_text(_text_before(version) + "\n".join([f"# {version}", *added, ""]))


def _text_before(version):
    return FILE.read_text().partition(f"# {version}\n")[0]


def _javascript():
    """Read from the source, so that this list needs no Node.js."""
    for names, file in re.findall(
        r'(?m)^export \{ (.*) \} from "(.*)";', (MODULE / "keptword.js").read_text()
    ):
        for name in names.split(", "):
            yield f"JavaScript {name} exists"
            for body in re.findall(rf"(?ms)^export class {name} \{{$(.*?)^\}}", (MODULE / file).read_text()):
                for method in re.findall(r"(?m)^  (?:static |async |\*)*(\w+)\(", body):
                    yield f"JavaScript {name}.{method} exists"
    (attributes,) = re.findall(r"observedAttributes = (.*)", (MODULE / "badge.js").read_text())
    yield from (f"<keptword-badge> takes {name}" for name in re.findall(r'"(.*?)"', attributes))


def _settings(section, prefix=""):
    for name in (field.name for field in dataclasses.fields(section)):
        if dataclasses.is_dataclass(value := getattr(section, name)):
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield f"setting {prefix}{name} exists"


def _python():
    for package in (keptword, testing):
        for name in package.__all__:
            yield from _object(f"{package.__name__}.{name}", getattr(package, name))
    for module in (import_module(f"keptword.{name}") for name in MODULES):
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__:
                yield from _object(f"{module.__name__}.{name}", value)
    yield from _object("keptword_devnet.launcher.Devnet", Devnet)


def _modules():
    names = [f"keptword.{name}" for name in NAMED_IN_DOCS]
    for name in (*names, "keptword_contracts", "keptword_devnet", "keptword_devnet.launcher"):
        yield f"{import_module(name).__name__} exists"
    yield from _object("keptword.protocol.cometbft.verify_anchor", verify_anchor)
    yield from _object("keptword_contracts.sources", sources)
    for name, value in vars(answers).items():
        if typing.is_typeddict(value) or typing.get_origin(value) is typing.Literal:
            yield f"keptword.client.answers.{name} exists"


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


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            name = f"{method.upper()} {path}"
            yield f"{name} exists"
            for each in operation.get("parameters", ()):
                yield f"{name} takes {each['name']}"
                if each.get("required"):
                    yield f"{name} takes {each['name']}: required"
            for status, response in operation["responses"].items():
                for media_type, content in response.get("content", {}).items():
                    schema = content.get("x-message-data", content["schema"])
                    yield f"{name} answers {status} {media_type}: {_type(schema)}"


def _answers(document):
    for title, schema in document["components"]["schemas"].items():
        for name, field in schema["properties"].items():
            yield f"answer {title} has {name}: {_type(field)}"
            if name in schema["required"]:
                yield f"answer {title} always has {name}"
            for value in field.get("items", field).get("enum", ()):
                yield f"answer {title} may give {name} as {value}"


def _type(schema):
    if "$ref" in schema:
        return schema["$ref"].rpartition("/")[2]
    if choices := schema.get("anyOf") or schema.get("allOf"):
        return " or ".join(sorted(map(_type, choices)))
    if "items" in schema:
        return f"array of ({_type(schema['items'])})"
    return schema.get("type", "anything")


def events(**settings):
    for contract, kind, data in every_event(**settings):
        yield f"event {contract}.{kind} exists"
        for name, value in data.items():
            yield f"event {contract}.{kind} has {name}"
            if value is not None:
                yield f"event {contract}.{kind} has {name}: {type(value).__name__}"


def _prices_and_bounds():
    """Recorded blocks cannot reach every bound. A day's quota alone is a gigabyte."""
    for version, rules in VERSIONS.items():
        for part in filter(None, (rules.gas, rules.limits, rules.quota)):
            for name, value in dataclasses.asdict(part).items():
                yield f"rules {version} set {type(part).__name__}.{name} to {value}"
    for module, names in BOUNDS.items():
        yield from (
            f"rules set {name} to {getattr(import_module(f'keptword.{module}'), name)}" for name in names
        )


def _errors():
    yield from (f"error {code} exists" for code in error_codes())
    yield from (f"error {code} has HTTP status {status}" for status in CODES for code in CODES[status])


if __name__ == "__main__":
    print(*surface(), sep="\n")
