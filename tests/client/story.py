"""A chain with a past, whose proofs are worth lying about."""

import pytest

from keptword import Client, TxFailed
from keptword.testing import named_key
from tests.client.market import BEA, SAM, SUE, WEEK, admit_cast, trade

SUES_NEW_KEY = named_key("sue, again")


def tell_story(net, token=None):
    """Sam trades in three epochs out of four. On the way one validator leaves, and comes back with more power."""
    kept = {}
    with Client(net.urls[0], genesis=net.genesis, token=token) as client:
        kept["at birth"] = client.get("/v1/reputation/admin/proof")
        admit_cast(net, token)
        kept["first order"] = trade(client, SAM, [("general", 1000, True)] * 3 + [("tools", 20_000, False)])[
            0
        ]["id"]
        kept["early"] = client.proved_record("sam").proof
        leaver = net.node("node3")
        client.call(net.admin, "members", "add_observer", {"key": leaver.key, "name": "resting"})
        client.call(net.admin, "members", "remove_validator", {"key": leaver.key})
        kept["pin of a change"] = client.pin()
        client.advance_clock(net.admin, WEEK)
        trade(client, SAM, [("general", 1000, False)] * 2)
        kept["validators of three"] = client.proved_record("sam").proof
        # No later block is final without it. Otherwise a proof that hides its return could still be true.
        back = {"key": leaver.key, "name": "back", "power": 2 * net.genesis.validators[0].power}
        client.call(net.admin, "members", "add_validator", back)
        client.advance_clock(net.admin, 2 * WEEK)
        trade(client, SAM, [("general", 1000, True), ("tools", 20_000, True)])
        trade(client, SUE, [("general", 1000, True)] * 9)
        client.call(SUE, "members", "rotate_key", {"key": SUES_NEW_KEY.address})
        with pytest.raises(TxFailed) as failure:
            client.transfer(BEA, "sam", 10**12)
        kept["failed"] = failure.value.receipt["id"]
        kept["proof"] = client.proved_record("sam").proof
    return kept
