"""A small market on a devnet whose clock is pinned."""

from keptword import Client
from keptword.testing import named_key

START = 1_700_000_000
DAY = 86_400
WEEK = 7 * DAY
FIRST_EPOCH = START // WEEK
ROLES = {"bea": ["buyer"], "sam": ["seller"], "sue": ["seller"], "cal": ["carrier"], "ada": ["arbiter"]}
BEA, SAM, SUE, CAL, ADA = map(named_key, ROLES)


def admit_cast(net, token=None):
    with Client(net.urls, token=token) as client:
        members = [{"address": named_key(name).address, "name": name, "roles": ROLES[name]} for name in ROLES]
        client.call(net.admin, "members", "add_many", {"members": members})
        client.mint(net.admin, "bea", 100_000_000)
        client.add_category(net.admin, "tools")
    net.converge()


def trade(client, seller, outcomes):
    """One order for each (category, price, kept). Returns the receipts."""
    due = client.status()["market_time"] + DAY
    terms = {"seller": seller.address, "arbiter": ADA.address, "accept_by": due, "deliver_by": due}
    txs = []
    for category, price, kept in outcomes:
        opening = client.sign(BEA, "escrow", "open", {**terms, "category": category, "price": price})
        order = {"order": opening.id.hex()}
        ending = (BEA, "escrow", "confirm") if kept else (seller, "escrow", "withdraw")
        txs += [opening, client.sign(seller, "escrow", "accept", order), client.sign(*ending, order)]
    receipts = client.send_batch(txs)
    assert {receipt["status"] for receipt in receipts} == {"ok"}
    return receipts
