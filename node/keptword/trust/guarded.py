"""A cautious score that is expensive to fake. It needs only the signed Record, so a proof covers it."""

from keptword.trust.record import Record

DOUBT = 4


def guarded(record: Record, category: str | None = None, band: int | None = None) -> float:
    """The score for an order in `category` and `band`; None means any."""
    lowest = band or 0
    partners = failures = all_failures = 0
    for (its_category, its_band), (n, k, its_partners) in record.segments.items():
        all_failures += n - k
        if its_band >= lowest and category in (None, its_category):
            partners += its_partners
            failures += n - k
    partners = min(partners, sum(record.partners[lowest:]))
    here = _score(partners, failures + record.overdue_orders)
    return min(here, _score(sum(record.partners), all_failures + record.overdue_orders))


def _score(good: int, bad: float) -> float:
    return (good + 1) / (good + 1 + bad + DOUBT)
