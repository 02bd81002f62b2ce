"""A cautious score that is expensive to fake. It needs only an account's two signed leaves, so a proof covers it.

It is the product of three parts, and each leaves out evidence that a cheat can manufacture.

- Experience. A counterparty has one vote, however often it comes back, and gives credit only for what it paid for.
  Credit counts in its own category, in its own band and in cheaper ones. How far it can lift the score depends on
  references, which take time.
- Reliability. Blame never fades. Blame in another segment counts too, and less so the cheaper it was.
- Caution. Overdue orders, and more unsettled ones than the record vouches for, lower the score before any has failed.
"""

import math

from keptword.rules.record import Record
from keptword.rules.supplement import REFERENCES_A_WEEK, VOTE, Supplement, Votes

METHOD = 2
"""The number of the formula in `guarded`. `first_guarded` is method 1."""

_BLANK = 1 / 3
_FIRST_CEILING = 0.5
"""What any number of votes can earn without references."""
_HALFWAY_REFERENCES = 200
_HALFWAY_VOTES = 3
_BLAME_WEIGHT = 4
_PRIOR_VOTES = 6
_OVERDUE_WEIGHT = 2
_NO_VOTES = Votes()


def guarded(
    record: Record, supplement: Supplement, category: str | None = None, band: int | None = None
) -> float:
    """The score for an order in `category` and `band`, where None means any. It is not a probability."""
    band, overall = band or 0, supplement.overall
    here = overall if category is None else supplement.by_category.get(category, _NO_VOTES)
    credit, all_credit = sum(here.credit[band:]) / VOTE, sum(overall.credit) / VOTE
    # The first week's references could all be staged in a moment.
    references = max(supplement.references - REFERENCES_A_WEEK, 0)
    ceiling = _FIRST_CEILING + (1 - _FIRST_CEILING) * references / (references + _HALFWAY_REFERENCES)
    score = _BLANK + (ceiling - _BLANK) * credit / (credit + _HALFWAY_VOTES)

    if overall.blame:
        all_blame = 0.0
        for blame in overall.blame[:band]:
            all_blame = (all_blame + blame) / 2
        all_blame = all_blame / 2 ** max(band - len(overall.blame), 0) + sum(overall.blame[band:])
        worst = max(sum(here.blame[band:]) / (credit + _PRIOR_VOTES), all_blame / (all_credit + _PRIOR_VOTES))
        score /= 1 + _BLAME_WEIGHT * worst / VOTE

    if at_stake := record.backlog + supplement.unsettled_orders:
        usual = 2 + math.sqrt(all_credit) / 2
        strain = (_OVERDUE_WEIGHT * record.overdue_orders + max(record.open_orders - usual, 0)) / usual
        # In proportion at first, so that a few references buy little, and then by the root, so that many do too.
        allowance = 0.5 + 1.9 * references / math.sqrt(references + 60)
        score /= 1 + strain + max(at_stake - allowance, 0) / (allowance + 1)
    return score


def first_guarded(record: Record, category: str | None = None, band: int | None = None) -> float:
    """The first release's formula. It needs only the standing, which is all that rules 1 can prove."""

    def rule(partners: int, failures: int) -> float:
        return (partners + 1) / (partners + 3 * failures + 3)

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
    allowance = 2 + math.sqrt(all_partners) / 2
    at_risk = 3 * record.overdue_orders + max(0.0, record.open_orders - allowance)
    earned = min(rule(partners, failures), rule(all_partners, all_failures))
    return earned * (allowance / (allowance + at_risk))
