"""A ledger keeps only the earliest timers in memory, and how many must never matter."""

import random

import pytest

from keptword.ledger import timers
from tests.market import DAY, Market


def history(seed):
    market, rng, orders = Market(), random.Random(seed), []
    for _ in range(12):
        deadlines = [market.now + rng.randint(1, 5 * DAY) for _ in range(rng.randint(0, 9))]
        opens = [
            market.sign(market.buyer, "escrow", "open", **market.terms(accept_by=it)) for it in deadlines
        ]
        orders += [tx.id.hex() for tx in opens]
        chosen = rng.sample(orders, min(3, len(orders)))
        market.send([*opens, *(market.sign(market.seller, "escrow", "accept", order=it) for it in chosen)])
        market.advance(rng.randint(0, 3 * DAY))
    market.advance(100 * DAY)
    assert market.supply()["held"] == 0
    return market.ledger.tip


@pytest.mark.parametrize("seed", range(4))
def test_timers_fire_alike_whatever_the_window(monkeypatch, seed):
    expected = history(seed)
    for window in (1, 3):
        monkeypatch.setattr(timers, "_WINDOW", window)
        assert history(seed) == expected
