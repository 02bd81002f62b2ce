from hypothesis import settings
from hypothesis import strategies as st

from keptword.rules.record import Record

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)

WEIGHTINGS = [
    # weights, even, uneven pooled, uneven averaged
    (".1,.1,.1,.1,.1,.5", 0.789216, 0.830380, 0.750475),
    ("0,0,.1,.2,.2,.5", 0.823529, 0.867647, 0.753072),
    ("0,0,0,0,.5,.5", 0.843137, 0.869565, 0.800691),
    ("0,0,0,0,.4,.6", 0.852941, 0.875000, 0.817972),
    ("0,0,0,0,0,1", 0.892157, 0.887097, 0.887097),
    (".17,.17,.17,.17,.17,.17", 0.720588, 0.734694, 0.659393),
]
PRICE_BANDS = [(100, 85, 86 / 102), (3, 3, 4 / 5), (1, 1, 2 / 3), (0, 0, 1 / 2)]
PLUMBER = [
    (93, 92, 93 / 95),
    (29, 11, 12 / 31),
    (48, 39, 4 / 5),
    (98, 58, 59 / 100),
    (18, 3, 1 / 5),
    (0, 0, 1 / 2),
]


def counts(most=500):
    return st.integers(0, most).flatmap(lambda n: st.tuples(st.just(n), st.integers(0, n)))


def record_of(outcomes):
    """The record after these (counterparty, category, band, kept)."""
    record, dealings = Record(), {}
    for counterparty, category, band, kept in outcomes:
        after = record.add_outcome(category, band, kept, dealings.get(counterparty))
        if after is not None:
            dealings[counterparty] = after
    return record
