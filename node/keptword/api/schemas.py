"""A short way to write JSON Schema, and the pieces that several topics share."""

from typing import Any

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
BOOLEAN: Schema = {"type": "boolean"}
INTEGER: Schema = {"type": "integer"}
COUNT: Schema = {"type": "integer", "minimum": 0}
NUMBER: Schema = {"type": "number"}
PROBABILITY: Schema = {"type": "number", "minimum": 0, "maximum": 1}
AMOUNT: Schema = {**COUNT, "description": "In cents."}
TIME: Schema = {**INTEGER, "description": "Unix seconds."}
HEX: Schema = {"type": "string", "pattern": "^[0-9a-f]{64}$"}
ANYTHING: Schema = {}
HEIGHT: Schema = {**COUNT, "description": "The block as of which this answer holds."}
NAMES: Schema = {
    "type": "object",
    "additionalProperties": TEXT,
    "description": "The names of the members that this answer mentions, by address.",
}


def record(title: str = "", /, optional: Schema | None = None, **required: Schema) -> Schema:
    """An object. One with a title becomes a component of the OpenAPI document."""
    schema = {"type": "object", "properties": {**required, **(optional or {})}, "required": [*required]}
    return {"title": title, **schema} if title else schema


def array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def pair(items: Schema, description: str) -> Schema:
    return {**array(items), "minItems": 2, "maxItems": 2, "description": description}


def enum(*values: str) -> Schema:
    return {"type": "string", "enum": [*values]}


def nullable(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def described(schema: Schema, description: str) -> Schema:
    return {**schema, "description": description}


def page(title: str, name: str, items: Schema, **more: Schema) -> Schema:
    cursor = described(nullable(TEXT), "Pass it as `after` for the next page. Null after the last.")
    return record(title, None, **{name: array(items)}, next=cursor, height=HEIGHT, **more)


PROBLEM = record(
    "Problem",
    type=TEXT,
    title=TEXT,
    status=INTEGER,
    code=described(TEXT, "Stable. Programs should act on this."),
    detail=described(TEXT, "The cause and the remedy, for people."),
    optional={"parameter": TEXT, "suggestions": array(TEXT)},
)
PROOF = {
    **record(
        "Proof",
        format=COUNT,
        kind=enum("reputation", "receipt"),
        chain_id=TEXT,
        summary=described(TEXT, "What the app hash binds, in base64."),
        anchor=described({"type": "object"}, "The validators' signatures, in the engine's form."),
        validator_changes=array({"type": "object"}),
    ),
    "additionalProperties": True,
    "description": "The other fields depend on `kind`. The manual's page on proofs defines them.",
}
