"""How many results are folded at a time changes nothing that a contract sees or a node stores."""

import pytest

from keptword.projections import fold
from keptword.testing import Chain
from tests.rules.random_blocks import Caller, commit, random_genesis

DAY = 86_400


def stored_after_random_blocks():
    chain = Chain(random_genesis(1))
    caller = Caller(chain, 1)
    commit(chain.ledger, 1, caller.founding())
    for _ in range(80):
        commit(chain.ledger, *caller.block())
    return dict(chain.ledger.store.scan(b"", b"\xff"))


@pytest.mark.parametrize("run_gas", [10_000, 10**12])
def test_runs_of_any_length_store_the_same(monkeypatch, run_gas):
    monkeypatch.setattr(fold, "RUN_GAS", 0)
    one_by_one = stored_after_random_blocks()
    monkeypatch.setattr(fold, "RUN_GAS", run_gas)
    assert stored_after_random_blocks() == one_by_one


def test_a_mark_can_be_excused_in_the_block_that_gave_it():
    chain = Chain()
    buyer, seller, arbiter = (
        chain.member(role, role, balance=1000) for role in ("buyer", "seller", "arbiter")
    )
    terms = {"seller": seller.address, "arbiter": arbiter.address, "price": 500, "category": "general"}
    opening = chain.sign(
        buyer, "escrow", "open", accept_by=chain.now + DAY, deliver_by=chain.now + DAY, **terms
    )
    order = opening.id.hex()
    steps = [chain.sign(seller, "escrow", step, order=order) for step in ("accept", "withdraw")]
    excuse = chain.sign(arbiter, "escrow", "excuse", order=order, role="seller")
    outcome = chain.block([opening, *steps, excuse])
    assert [result.error for result in outcome.run.results] == [None] * 4
    assert chain.counts(seller) == (0, 0)
