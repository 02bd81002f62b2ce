"""What the reputation routes and the rankings share: their filters, and the schemas of scores."""

from typing import Any

from keptword.api import lookup, parameters
from keptword.api.schemas import AMOUNT, COUNT, PROBABILITY, described, pair
from keptword.ledger.ledger import Ledger
from keptword.projections.scores import Question, band_of
from keptword.protocol.names import ROLES

ROLE = parameters.choice("role", "The part that the account played.", ROLES, "seller")
SEGMENT = (
    ROLE,
    parameters.text("category", "Only this service category."),
    parameters.integer("band", "Only this price band, from 0.", high=15),
    parameters.integer("price", "In place of `band`: the band of this price, in cents."),
)
FILTERS = (
    *SEGMENT,
    parameters.integer("from_epoch", "Only outcomes in this epoch or later."),
    parameters.integer("to_epoch", "Only outcomes in this epoch or earlier."),
)

LAPLACE = {
    "n": described(COUNT, "Orders with an outcome."),
    "k": described(COUNT, "Those that were fulfilled."),
    "trust": described(PROBABILITY, "(k + 1) / (n + 2)."),
    "interval": pair(PROBABILITY, "The central 95% of Beta(k + 1, n - k + 1)."),
}
PRESENT = {
    "forecast": described(PROBABILITY, "The calibrated chance that the next order is fulfilled."),
    "guarded": described(PROBABILITY, "A cautious score that is expensive to fake."),
}
STAKES = {
    "counterparties": described(COUNT, "Distinct, in this role and all segments."),
    "fees_paid": AMOUNT,
    "call_offs": described(COUNT, "Orders that both parties agreed to end."),
    "open_orders": COUNT,
    "open_value": AMOUNT,
    "overdue_orders": COUNT,
    "overdue_value": AMOUNT,
}


def question_from(
    ledger: Ledger, category: str | None, band: int | None, price: int | None, **rest: Any
) -> Question:
    question = Question(category=category, band=band_of(ledger.genesis, band, price), **rest)
    lookup.check_category(ledger.directory, category)
    return question
