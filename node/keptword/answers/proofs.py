"""Proofs, and what the SDK adds to an answer that it has checked against one."""

from typing import Annotated, Literal, NotRequired, TypedDict

from keptword.answers.fields import NEVER_SERVED, Count, Document, Time, published


@published(title="Proof", additionalProperties=True)
class ProofEnvelope(TypedDict):
    """The other fields depend on `kind`. The manual's page on proofs defines them."""

    format: Count
    kind: Literal["reputation", "receipt"]
    chain_id: str
    summary: str
    """What the app hash binds, in base64."""
    anchor: Document
    """The validators' signatures, in the engine's form."""
    validator_changes: list[Document]


class ProofFacts(TypedDict):
    chain_id: str
    height: Count
    time: Time
    """When the proved block was made."""
    age_seconds: Count
    proved: list[str]
    """The answer's fields that follow from the validators' signatures."""
    unproved: list[str]


class Verifiable(TypedDict):
    verified: NotRequired[Annotated[bool, NEVER_SERVED]]
    proof: NotRequired[Annotated[ProofFacts, NEVER_SERVED]]
