"""What the reputation routes and the rankings share: their filters."""

from typing import Any

from keptword.api import lookup, parameters
from keptword.ledger.ledger import Ledger
from keptword.projections.scores import Question, band_of
from keptword.protocol.names import INCLUDES, ROLES

ROLE = parameters.choice("role", "The part that the account played.", ROLES, "seller")
SEGMENT = (
    ROLE,
    parameters.text("category", "Only this service category."),
    parameters.integer("band", "Only this price band, from 0.", high=15),
    parameters.integer("price", "In place of `band`: the band of this price, in cents."),
    parameters.choice("include", "Count imported history too, as if the escrow had seen it.", INCLUDES),
)
FILTERS = (
    *SEGMENT,
    parameters.integer("from_epoch", "Only outcomes in this epoch or later."),
    parameters.integer("to_epoch", "Only outcomes in this epoch or earlier."),
)


def question_from(
    ledger: Ledger, category: str | None, band: int | None, price: int | None, **rest: Any
) -> Question:
    question = Question(category=category, band=band_of(ledger.genesis, band, price), **rest)
    lookup.check_category(ledger.directory, category)
    return question
