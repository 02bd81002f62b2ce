import pytest

from tests.market import ROLES, Market


@pytest.mark.parametrize("rules", [1, 2])
def test_a_member_with_every_role_cannot_touch_an_order_that_does_not_name_it(rules):
    market = Market(rules=rules)
    outsider = market.member("outsider", *ROLES)
    offered, accepted, carried, disputed = (
        market.open(),
        *(market.accepted(carried=at == 1) for at in range(3)),
    )
    market.step("seller", "deliver", disputed)
    market.step("buyer", "dispute", disputed)
    calls = [(offered, method, {}) for method in ("accept", "decline", "cancel")]
    calls += [(accepted, method, {}) for method in ("deliver", "confirm", "withdraw", "call_off", "dispute")]
    calls += [(carried, "ship", {}), (disputed, "rule", {"refund": 0, "fault": "none"})]
    errors = {
        method: market.attempt(outsider, "escrow", method, order=order, **args)["error"]
        for order, method, args in calls
    }
    assert errors == dict.fromkeys(errors, "wrong_party")
