"""A cautious score that is expensive to fake. It needs only the signed Record, so a proof covers it.

It is Laplace's rule with the evidence that a cheat can manufacture taken out:

- A counterparty counts once, however often it comes back.
- Success counts in its own category, in its own band and in cheaper ones, never in dearer ones.
- Every failure counts threefold, for ever. One in another segment cannot be hidden: it caps the score.
- Overdue orders, and more open ones than the record vouches for, lower the score before any has failed.
"""

import math

from keptword.rules.record import Record

_FAILURE_WEIGHT = 3
_DOUBT = 2
"""What stands against an account with no record, which therefore starts at 1/3."""
_OPEN_ORDERS_ON_CREDIT = 2


def guarded(record: Record, category: str | None = None, band: int | None = None) -> float:
    """The score for an order in `category` and `band`, where None means any. It is not a probability."""
    cheapest = band or 0
    partners = failures = all_failures = 0
    for (its_category, its_band), (n, k, its_partners) in record.segments.items():
        all_failures += n - k
        if its_band >= cheapest and (category is None or category == its_category):
            partners += its_partners
            failures += n - k
    # One counterparty may stand in several of the segments that were summed.
    partners = min(partners, sum(record.partners[cheapest:]))
    all_partners = sum(record.partners)
    earned = min(_cautious_rule(partners, failures), _cautious_rule(all_partners, all_failures))

    allowance = _OPEN_ORDERS_ON_CREDIT + math.sqrt(all_partners) / 2
    at_risk = _FAILURE_WEIGHT * record.overdue_orders + max(0.0, record.open_orders - allowance)
    return earned * (allowance / (allowance + at_risk))


def _cautious_rule(partners: int, failures: int) -> float:
    return (partners + 1) / (partners + 1 + _FAILURE_WEIGHT * failures + _DOUBT)
