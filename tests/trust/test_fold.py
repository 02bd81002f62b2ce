"""The fold runs in every block, so nothing that members can do may stop it or make nodes differ."""

from random import Random

import pytest

from keptword.projections.forecasts import FORECAST
from keptword.protocol.names import MAX_AMOUNT, ROLES
from keptword.rules.standing import Standing
from keptword.rules.supplement import Supplement
from tests.trust.bazaar import DAY, STEPS, Bazaar, crowd


class OneToABlock(Bazaar):
    def send(self, txs):
        return [receipt for tx in txs for receipt in Bazaar.send(self, [tx])]


@pytest.mark.parametrize("fee_bps", [0, 100])
def test_how_blocks_are_cut_changes_no_bit_of_the_forecast(fee_bps):
    def play(bazaar):
        random = Random(fee_bps)
        for how in random.sample([*STEPS] * 3, 3 * len(STEPS)):
            seller, buyers = random.choice(["ann", "bob"]), random.choices(crowd(4), k=3)
            bazaar.trade(seller, buyers, how, random.choice([2, 9999, 10**9]))
            bazaar.advance(DAY)
        return dict(bazaar.ledger.store.scan(FORECAST, FORECAST + b"\xff"))

    assert play(Bazaar(fee_bps=fee_bps)) == play(OneToABlock(fee_bps=fee_bps)) != {}


def test_other_roles_teach_the_market_by_a_sample_and_their_own_forms_by_every_order():
    bazaar = Bazaar()
    for _ in range(9):
        bazaar.trade("ann", crowd(20), "carried")
        bazaar.advance(3600)
    tried = {role: bazaar.ledger.reputation.market(role).track.orders for role in ROLES}
    assert tried == {"seller": 180, "buyer": 100 + 10, "carrier": 100 + 10, "arbiter": 0}
    assert bazaar.dossier("post", "carrier").form.orders == 180
    assert bazaar.score("forecast", "post", role="carrier") > 0.95


@pytest.mark.parametrize("rules", [1, 2])
def test_the_same_money_can_fail_for_ever(rules):
    bazaar, price = Bazaar(rules=rules), MAX_AMOUNT - 10**13
    bazaar.keys["rich"] = bazaar.member("rich", "buyer", balance=price)
    for _ in range(21):
        bazaar.trade("ann", ["rich"] * 100, "withdrawn", price)
    assert bazaar.counts(bazaar.key("ann")) == (2100, 0)
    assert 2100 * price > 2**64


def test_sums_that_outgrow_64_bits_stop_there_and_come_back_to_zero():
    """Orders that are refunded down to a cent keep their whole value in these sums, and tie up no money."""
    standing, supplement = Standing(), Supplement()
    for before, after, sign, expected in ((None, "open", 1, 2**64 - 1), ("open", "met", -1, 0)):
        for _ in range(5000):
            standing.record.move_obligation(MAX_AMOUNT, before, after)
            supplement.add_unsettled(MAX_AMOUNT, sign)
        standing, supplement = Standing.decode(standing.encode()), Supplement.decode(supplement.encode())
        assert standing.record.open_value == supplement.unsettled_value == expected
