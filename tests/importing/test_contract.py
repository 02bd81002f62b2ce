"""What the chain itself ensures of an import, and what a plan makes of files that overlap."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from keptword.errors import Refusal
from keptword.protocol.names import MAX_AMOUNT
from keptword.rules import imported
from keptword.testing import Chain, named_key
from keptword.testing.chain import START
from keptword.trust.scores import Outlook, forecast_of, guarded_of
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.importing.batches import MOST_NAMES, MOST_ORDERS, PastOrder, batch_hash, chained
from keptword_devnet.tools.importing.plan import make_plan
from keptword_devnet.tools.importing.survey import ChainState, Import, Proposal
from tests.money.support import ADMINS, BUYER, DAY, SELLER, Consortium

FILE, OTHER_FILE = "f" * 64, "e" * 64


def past(count, sellers=("seller", "newcomer"), seed=1):
    pick = random.Random(seed)
    times = (START - pick.randrange(3 * DAY, 400 * DAY) for _ in range(count))
    return [
        PastOrder(
            pick.choice(sellers),
            at,
            pick.randrange(1, 50_000),
            pick.choice("abc"),
            at + DAY,
            pick.random() < 0.9,
        )
        for at in times
    ]


def approval(orders, before=0):
    totals = {"orders": len(orders), "kept": sum(order.kept for order in orders), "before": before}
    return {"file_hash": FILE, "first_batch": next(iter(chained(orders))), **totals}


def record(chain, orders):
    chain.call(chain.admin, "market", "approve_import", **approval(orders))
    chain.send([chain.sign(chain.admin, "market", "import_batch", **it) for it in chained(orders).values()])


def dossier(chain, name):
    return chain.ledger.reputation.dossier(chain.ledger.directory.member(name)["address"], "seller")


def test_each_admin_approves_once_and_only_those_orders_are_recorded_once_each():
    chain, orders = Consortium(), past(1200)
    first, *rest = chained(orders).values()

    def send(batch, admin=ADMINS[3]):
        return chain.attempt(admin, "market", "import_batch", **batch)["error"]

    chain.agree("market", "approve_import", ADMINS[:2], **approval(orders))
    chain.call(ADMINS[2], "market", "approve_import", **approval(orders[1:]))
    assert send(first) == "wrong_batch"
    chain.call(ADMINS[2], "market", "approve_import", **approval(orders))
    flipped = [[*first["orders"][0][:5], 1 - first["orders"][0][5]], *first["orders"][1:]]
    changes = {"orders": flipped, "seller_names": ["shop"], "category_names": [*"xyz"], "next_batch": ""}
    assert {send(first | {name: value}) for name, value in changes.items()} == {"wrong_batch"}
    assert (send(rest[0]), send(first, SELLER)) == ("wrong_batch", "not_admin")
    assert [send(batch) for batch in (first, first, *rest, rest[-1])] == [
        None,
        "wrong_batch",
        None,
        None,
        "wrong_batch",
    ]
    assert chain.attempt(ADMINS[0], "market", "approve_import", **approval(orders))["error"] == "stale_import"
    for name in ("seller", "newcomer"):
        its = [order.kept for order in orders if order.seller == name]
        assert dossier(chain, name).imported.totals() == (len(its), sum(its))
        assert dossier(chain, name).standing.record.counts() == (0, 0)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"seller": "buyer"}, "not_a_seller"),
        ({"seller": "two\nlines"}, "bad_name"),
        ({"price": 0}, "bad_import"),
        ({"price": MAX_AMOUNT + 1}, "bad_import"),
        ({"decided_at": START + DAY}, "bad_time"),
        ({"decided_at": -1}, "bad_time"),
        ({"kept": 2}, "bad_import"),
    ],
)
def test_an_approved_batch_must_still_be_sound(change, error):
    chain, orders = Chain(), [past(1)[0]._replace(**change)]
    chain.member("buyer", "buyer")
    chain.call(chain.admin, "market", "approve_import", **approval(orders) | {"kept": 0})
    assert (
        chain.attempt(chain.admin, "market", "import_batch", **chained(orders).popitem()[1])["error"] == error
    )


def test_a_new_seller_has_no_key_until_the_admins_give_it_one():
    chain, key = Chain(), named_key("the real seller")
    record(chain, past(10))
    address = chain.ledger.directory.member("newcomer")["address"]
    assert (
        chain.attempt(chain.admin, "members", "admit_imported", seller_names=["x"])["error"] == "not_built_in"
    )
    chain.call(chain.admin, "members", "replace_key", address=address, key=key.address)
    chain.member("buyer", "buyer", balance=100)
    terms = {
        "seller": address,
        "arbiter": chain.member("judge", "arbiter").address,
        "category": "a",
        "price": 100,
    }
    order = chain.call(BUYER, "escrow", "open", **terms, accept_by=START + DAY, deliver_by=START + DAY)["id"]
    before = dossier(chain, "newcomer").supplement.imported
    chain.call(key, "escrow", "accept", order=order)
    chain.call(BUYER, "escrow", "confirm", order=order)
    after = dossier(chain, "newcomer")
    assert after.standing.record.counts() == (1, 1) and after.supplement.imported == before


def test_it_warms_the_forecast_and_gives_guarded_nothing_unless_asked():
    chain = Chain()
    chain.member("idle", "seller")
    good, bad = past(400, ["good"]), past(100, ["bad"], seed=2)
    record(chain, [*(it._replace(kept=True) for it in good), *(it._replace(kept=it.price % 2) for it in bad)])
    outlook = Outlook(chain.ledger.reputation.market("seller"), chain.now)

    def scores(score, include=None):
        return [
            score(dossier(chain, it).including(include), outlook, None, None)
            for it in ("bad", "idle", "good")
        ]

    low, middle, high = scores(forecast_of)
    assert low < middle - 0.1 and middle == pytest.approx(0.9, abs=0.02) and high > middle + 0.03
    assert scores(guarded_of) == [1 / 3] * 3
    low, middle, high = scores(guarded_of, "imported")
    assert low < middle == 1 / 3 and high > 0.6


def test_a_block_takes_few_batches_and_the_largest_fits_its_gas():
    chain = Chain()
    names = [f"{number:03}".ljust(64, "𝓍") for number in range(5 * MOST_NAMES)]
    each = -(-MOST_ORDERS // MOST_NAMES)
    orders = [PastOrder(it, START - at, MAX_AMOUNT, it, START, True) for it in names for at in range(each)]
    chain.call(chain.admin, "market", "approve_import", **approval(orders))
    txs = [chain.sign(chain.admin, "market", "import_batch", **batch) for batch in chained(orders).values()]
    assert len(chain.block(txs).txs) == 1
    assert {receipt["error"] for receipt in chain.send(txs[1:])} == {None}


def test_a_record_with_too_many_cells_keeps_its_counts_in_longer_periods(monkeypatch):
    monkeypatch.setattr(imported, "MOST_CELLS", 40)
    chain, orders = Chain(), past(700, ["seller"])
    record(chain, orders)
    kept = dossier(chain, "seller").imported
    assert kept.stride > 1 and sum(len(epoch.cells) for epoch in kept.epochs.values()) <= 40
    assert kept.totals() == (700, sum(order.kept for order in orders))


def rows_of(orders):
    """Failures are late by an hour, or never performed."""
    return [
        OrderRow(
            row, f"id {row}", it.seller, "a buyer", it.category, it.price, it.ordered_at, None, None, it.decided_at,
            it.decided_at if it.kept else None if row % 2 else it.decided_at + 3600,
        )
        for row, it in enumerate(orders)
    ]  # fmt: skip


def state(recorded=(), next_batch="", members=None, categories=()):
    imports = [Import(FILE, 0, len(recorded), len(recorded), next_batch)] if recorded else []
    return ChainState(START - DAY, START, members or {}, frozenset(categories), imports, recorded)


@pytest.mark.parametrize("seed", range(5))
def test_what_is_left_after_any_batch_is_what_the_admins_approved(seed):
    orders = past(600, [f"seller {number}" for number in range(20 + 30 * seed)], seed)
    orders += [it._replace(kept=not it.kept) for it in orders] + orders
    whole = make_plan(rows_of(orders), FILE, state())
    assert Counter(whole.orders) == Counter(orders)
    done = 0
    for digest, batch in whole.batches.items():
        assert digest == batch_hash(batch)
        if done:
            rest = make_plan(rows_of(orders[::-1]), OTHER_FILE, state(whole.orders[:done], digest))
            assert rest.is_approved and rest.orders == whole.orders[done:]
        done += len(batch["orders"])


def test_files_that_overlap():
    orders = sorted(past(200), key=lambda it: it.ordered_at)
    chain = state(orders[:100])
    shifted = rows_of(it._replace(ordered_at=it.ordered_at + 3 * 3600) for it in orders[:100])
    dearer = rows_of(it._replace(price=100 * it.price) for it in orders[:100])
    for export in (orders, orders[100:]):
        plan = make_plan(rows_of(export), OTHER_FILE, chain)
        assert (sorted(plan.orders), plan.notes) == (sorted(orders[100:]), [])
    for rows in (shifted, dearer):
        assert not make_plan(rows, FILE, chain).orders
        for file, recorded in ((OTHER_FILE, chain), (FILE, state(orders[:50], "a" * 64))):
            with pytest.raises(Refusal, match="--force"):
                make_plan(rows, file, recorded)
        assert len(make_plan(rows, FILE, chain, force=True).orders) == 100
    judged_anew = make_plan(rows_of(it._replace(kept=False) for it in orders[:100]), OTHER_FILE, chain)
    assert not judged_anew.orders and "imported first stands" in judged_anew.notes[0]
    another_shop = make_plan(rows_of(past(100, seed=2)), OTHER_FILE, chain)
    assert len(another_shop.orders) == 100 and "count twice" in another_shop.notes[0]


def test_a_longer_export_adds_the_new_one_of_two_orders_with_one_identity():
    known = past(1)[0]._replace(category="b", kept=True)
    new = known._replace(category="a", kept=False)
    plan = make_plan(rows_of([known, new]), OTHER_FILE, state([known]))
    assert (plan.orders, plan.notes) == ([new], [])


def test_runs_agree_although_open_orders_fall_due_between_them():
    rows = rows_of(past(700))
    rows += [
        replace(rows[0], ordered_at=START - DAY, promised_at=START + hours * 3600, delivered_at=None)
        for hours in (-1, 1, 2)
    ]
    first = make_plan(rows, FILE, state())
    head, rest = first.batches

    def later(recorded=(), imports=(), waiting=()):
        return make_plan(rows, FILE, ChainState(0, START + DAY, {}, frozenset(), imports, recorded, waiting))

    assert (len(first.orders), len(later().orders)) == (701, 703)
    second = later(waiting=[Proposal(FILE, head, 701)])
    assert second.approval() == first.approval() and "2 orders that fell due" in second.notes[0]
    resumed = later(first.orders[:500], [Import(FILE, 0, 701, 500, rest)])
    assert (resumed.is_approved, resumed.orders, resumed.already_imported) == (True, first.orders[500:], 500)
    cut_short = sorted(first.orders, key=lambda it: it.decided_at)[:600]
    wary = later(waiting=[Proposal(FILE, next(iter(chained(cut_short))), 600)])
    assert len(wary.orders) == 703 and "do not add up" in wary.notes[0]


def test_a_plan_fits_the_chains_members_categories_and_time():
    members = {
        "Ann": {"address": "a" * 64, "roles": ["seller"]},
        "bob": {"address": "b" * 64, "roles": ["buyer"]},
    }
    chain, row = state(members=members, categories=["Books"]), rows_of(past(1))[0]
    rows = [replace(row, seller=name, category="books") for name in ("A" * 64, "ann")]
    plan = make_plan([*rows, replace(row, row=9, promised_at=START, delivered_at=None)], FILE, chain)
    assert (plan.known_sellers, plan.new_sellers, plan.new_categories) == (["Ann"], ["ann"], [])
    assert "row 9: not yet due" in plan.notes[0] and "named like members" in plan.notes[1]
    recent = replace(row, seller="Ann", ordered_at=START - 60, promised_at=START, delivered_at=START)
    assert "the escrow has seen" in make_plan([recent], FILE, chain).notes[0]
    with pytest.raises(Refusal, match="may not sell"):
        make_plan([replace(row, seller="bob")], FILE, chain)
