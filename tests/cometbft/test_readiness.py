"""What a node concludes from the heights that its peers claim."""

import random
from dataclasses import replace

import pytest

from keptword.engines.clock import elapsed_ms, wall_ms
from keptword.engines.cometbft.condition import MAX_LAG_BLOCKS, Condition, Witnesses
from keptword.engines.cometbft.readiness import MAX_SILENCE_MS
from keptword.protocol.cometbft import short_address
from keptword.testing import named_key
from tests.cometbft.support import comet_genesis, idle_node, why_not_ready


def peer_id(number):
    return short_address(named_key(f"node{number}").address)


def node_of_four(own, listed=range(4)):
    peers = tuple(f"{named_key(f'node{number}').address}@127.0.0.1:1" for number in listed)
    node = idle_node(comet_genesis(1, 1, 1, 1), named_key(f"node{own}"), peers=peers)
    node.engine._readiness.signer.choose()
    return node


def hear(node, claims, **changes):
    heights = {peer_id(number): height for number, height in claims.items()}
    condition = Condition("us", "0.38.26", True, dict.fromkeys(heights, 1), heights, elapsed_ms())
    node.engine._readiness.learn(replace(condition, **changes))
    return why_not_ready(node)


@pytest.mark.parametrize(
    ("own", "claims", "code"),
    [
        (0, {1: 0, 2: 0, 3: 0}, None),
        (0, {1: 0}, None),
        (0, {}, "isolated"),
        (0, {1: 250}, "isolated"),
        (0, {1: 250, 2: 250, 3: 250}, "behind"),
        (0, {1: 0, 2: 250, 3: 250}, "behind"),
        (0, {1: 10**9, 2: 0, 3: 0}, None),
        (0, {1: 0, 7: 250, 8: 250, 9: 250}, None),
        (9, {0: 0, 1: 0}, None),
        (9, {0: 0}, "isolated"),
        (9, {7: 0, 8: 0}, "isolated"),
        (9, {0: 1, 1: 1}, "behind"),
    ],
)
def test_only_enough_validators_show_a_node_to_be_current_or_behind(own, claims, code):
    assert hear(node_of_four(own), claims) == code


def test_an_observer_behind_another_rests_on_the_peer_that_its_operator_listed():
    assert [hear(node_of_four(9, [8]), claims) for claims in ({8: 0}, {8: 3}, {7: 0})] == [
        None,
        "behind",
        "isolated",
    ]


def test_a_new_block_has_one_poll_to_reach_us_unless_there_are_many():
    node = node_of_four(0)
    codes = [hear(node, {1: height, 2: height}) for height in (0, 1, 1, 0, MAX_LAG_BLOCKS + 1)]
    assert codes == [None, None, "behind", None, "behind"]


def test_a_founder_whose_votes_go_beyond_its_blocks_is_not_its_own_witness(tmp_path):
    node = idle_node(comet_genesis(1), home=tmp_path, signed_up_to=250)
    node.engine._home.create(0)
    node.engine._readiness.signer.choose()
    assert hear(node, {}) == "behind"


def test_a_chain_that_is_dated_ahead_is_named_once_and_leaves_the_node_ready(caplog):
    node = node_of_four(0)
    node.commit(node.ledger.execute(wall_ms() + 3 * 86_400_000, []), bytes(32))
    node.engine._readiness.application.height = 1
    assert [hear(node, {1: 1}), hear(node, {1: 1})] == [None, None]
    assert "3 days ahead" in node.engine.health()["clock"] and caplog.text.count("3 days ahead") == 1


def test_old_news_and_a_cometbft_that_still_syncs_show_nothing():
    assert why_not_ready(node_of_four(0)) == "starting"
    assert hear(node_of_four(0), {1: 0}, seen_ms=elapsed_ms() - MAX_SILENCE_MS - 1) == "starting"
    assert hear(node_of_four(0), {1: 0}, in_consensus=False) == "starting"


def test_less_than_a_third_of_the_power_cannot_change_the_verdict():
    draw = random.Random(13)
    for _ in range(300):
        validators = comet_genesis(*(draw.randint(1, 10) for _ in range(draw.randint(1, 7)))).validators
        witnesses, true_lag = Witnesses.of_validators(validators), draw.choice([0, 1, 250])
        claims, spare = {}, (sum(witnesses.weights.values()) - 1) // 3
        for peer, power in witnesses.weights.items():
            lies = power <= spare
            spare -= power * lies
            claims[peer] = draw.choice([0, 100, 10**9]) if lies else 100 + true_lag
        assert witnesses.lag(100, claims) == true_lag
