"""Contracts and their storage."""

from typing import Any, Literal, TypedDict

from keptword.answers.fields import Count, Height, Hex, Names, Page


class ContractRow(TypedDict):
    name: str
    owner: Hex | None
    """Null for a built-in contract."""
    status: Literal["built_in", "deployed", "approved", "revoked"]
    size: Count
    """Of its source, in characters."""


class ContractPage(Page):
    contracts: list[ContractRow]
    names: Names


class MethodParameter(TypedDict):
    name: str
    type: str
    required: bool


class Method(TypedDict):
    name: str
    doc: str
    settles: bool
    """Whether a suspended member may call it."""
    params: list[MethodParameter]


class Contract(ContractRow):
    source: str
    methods: list[Method]
    names: Names
    height: Height


class TableValue(TypedDict):
    value: Any
    height: Height
