"""The ABCI handlers, given what no honest CometBFT network would send."""

from hashlib import sha256

import pytest

from keptword.engines.clock import SETTLE_MS, ClockWatch
from keptword.engines.cometbft.application import MAX_CLOCK_DRIFT_MS, Application
from keptword.engines.cometbft.bundles import Bundles
from keptword.engines.cometbft.parcel import BUNDLE, PROPOSAL, unwrap, wrap
from keptword.engines.cometbft.schema import OK, REFUSED, Verdict
from keptword.errors import Halt
from keptword.node.node import now_ms
from keptword.testing import named_key
from tests.cometbft.support import add_member, comet_genesis, idle_node, request, signed

DAY_MS = 86_400_000
YEAR_2300_MS = 10_413_792_000_000


class Driver:
    def __init__(self):
        self.node = idle_node(comet_genesis(1, 1, 1, 1))
        self.ledger = self.node.ledger
        self.now_ms, self.step_ms = now_ms(), 0
        self.header_ms = self.now_ms - 3 * DAY_MS
        self.application = Application(
            self.node, ClockWatch(lambda: self.now_ms + self.step_ms, lambda: self.now_ms)
        )
        self.bundles = Bundles(self.node)

    def ask(self, method, **fields):
        time = {"seconds": self.header_ms // 1000, "nanos": self.header_ms % 1000 * 10**6}
        fields = {"height": self.application.height + 1, "time": time, **fields}
        return getattr(self.application, method)(request(method, **fields))

    def proposal(self, *raws, offset_ms=0):
        return [wrap(PROPOSAL, self.now_ms + offset_ms, raws)]

    async def accepts(self, txs):
        return (await self.ask("process_proposal", txs=txs))["status"] == Verdict.ACCEPT

    async def decide(self, txs):
        reply = await self.ask("finalize_block", txs=txs, hash=sha256(b"".join(txs)).digest())
        assert len(reply["tx_results"]) == len(txs)
        await self.application.commit(request("commit"))
        self.bundles.committed()
        self.now_ms += 100
        return reply

    async def check(self, data):
        return (await self.bundles.check_tx(request("check_tx", tx=data)))["code"]


@pytest.fixture
def driver():
    return Driver()


def forged(tx):
    return tx.raw[:-1] + bytes([tx.raw[-1] ^ 1])


def inadmissible():
    return {
        "forged": forged(add_member("eve")),
        "stranger's": signed("token", "transfer", sender=named_key("eve"), to="00" * 32, amount=1).raw,
        "expired": signed("market", "add_category", lifetime_s=-100, name="late").raw,
        "unreadable": b"\xc1",
    }


async def test_a_block_after_a_rest_has_the_present_time(driver):
    tx = add_member("ann")
    await driver.node.submit([tx.raw])
    proposed_ms = driver.now_ms
    txs = (await driver.ask("prepare_proposal"))["txs"]
    assert await Driver().accepts(txs)
    await driver.decide(txs)
    assert driver.ledger.tip.time_ms == proposed_ms
    assert driver.node.receipt(tx.id)["status"] == "ok"


async def test_a_block_runs_once_and_nothing_is_stored_before_commit(driver, monkeypatch):
    runs, execute = [], driver.ledger.execute
    monkeypatch.setattr(
        driver.ledger, "execute", lambda *args, **named: runs.append(1) or execute(*args, **named)
    )
    await driver.node.submit([add_member("ann").raw])
    before = dict(driver.ledger.store.scan(b"", b"\xff"))
    txs = (await driver.ask("prepare_proposal"))["txs"]
    assert await driver.accepts(txs)
    reply = await driver.ask("finalize_block", txs=txs, hash=bytes(32))
    assert dict(driver.ledger.store.scan(b"", b"\xff")) == before
    assert (await driver.application.info(request("info")))["last_block_height"] == 0
    await driver.application.commit(request("commit"))
    info = await driver.application.info(request("info"))
    assert (info["last_block_height"], info["last_block_app_hash"], runs) == (1, reply["app_hash"], [1])


@pytest.mark.parametrize("kind", inadmissible())
async def test_an_inadmissible_transaction_is_voted_down_and_if_decided_is_passed_over(driver, kind):
    good = add_member("ann")
    txs = driver.proposal(inadmissible()[kind], good.raw)
    assert not await driver.accepts(txs)
    await driver.decide(txs)
    assert driver.ledger.archive.body(1).tx_ids == [good.id]


async def test_a_forged_copy_of_a_waiting_transaction_is_not_taken_for_it(driver):
    tx = add_member("ann")
    await driver.node.submit([tx.raw])
    assert not await driver.accepts(driver.proposal(forged(tx)))
    await driver.decide(driver.proposal(forged(tx)))
    assert driver.ledger.archive.block(1).empty


async def test_a_duplicate_never_runs_again_or_replaces_the_first_receipt(driver):
    ann = named_key("ann").address
    mint = signed("token", "mint", to=ann, amount=5)
    twice = driver.proposal(add_member("ann").raw, mint.raw, mint.raw)
    assert not await driver.accepts(twice)
    await driver.decide(twice)
    first = driver.node.receipt(mint.id)
    assert not await driver.accepts(driver.proposal(mint.raw))
    await driver.decide(driver.proposal(mint.raw))
    assert (driver.node.receipt(mint.id), driver.ledger.directory.balance(ann)) == (first, 5)


@pytest.mark.parametrize(
    "txs",
    [
        [],
        [b""],
        [b"junk", b"more"],
        [wrap(BUNDLE, 0, [])],
        [wrap(PROPOSAL, 2**63, [])],
        [wrap(PROPOSAL, 1, [7])],
    ],
)
async def test_a_block_that_is_no_proposal_is_empty_and_has_cometbfts_time(driver, txs):
    before = driver.ledger.tip.app_hash
    assert not await driver.accepts(txs)
    assert (await driver.decide(txs))["app_hash"] == before
    assert driver.ledger.tip.time_ms == driver.header_ms


async def test_a_time_in_the_future_or_before_the_parent_is_never_accepted(driver):
    await driver.decide(driver.proposal())
    for _ in range(10):
        assert not await driver.accepts(driver.proposal(offset_ms=MAX_CLOCK_DRIFT_MS + 1))
        assert not await driver.accepts(driver.proposal(offset_ms=-100))
    assert await driver.accepts(driver.proposal(offset_ms=MAX_CLOCK_DRIFT_MS))


async def test_an_old_time_is_refused_until_an_honest_proposer_has_had_a_turn(driver):
    for age_ms in (2 * DAY_MS, DAY_MS):
        old = driver.proposal(offset_ms=-age_ms)
        assert [await driver.accepts(old) for _ in range(3)] == [False, False, True]
        await driver.decide(old)


async def test_a_proposer_with_a_slow_clock_still_makes_a_valid_block(driver):
    other = Driver()
    txs = driver.proposal()
    await driver.decide(txs)
    await other.decide(txs)
    driver.now_ms -= DAY_MS
    assert await other.accepts((await driver.ask("prepare_proposal"))["txs"])


async def test_a_header_from_the_future_is_voted_down_and_expires_nothing(driver):
    tx, true_ms = add_member("ann"), driver.header_ms
    await driver.node.submit([tx.raw])
    driver.header_ms = YEAR_2300_MS
    assert await driver.ask("prepare_proposal") == {}
    for _ in range(10):
        assert not await driver.accepts([wrap(PROPOSAL, YEAR_2300_MS, [])])
        assert not await driver.accepts(driver.proposal())
    assert "ahead of both its parent and this machine's clock" in driver.application.false_header
    driver.header_ms = true_ms
    await driver.decide((await driver.ask("prepare_proposal"))["txs"])
    assert (driver.node.receipt(tx.id)["status"], driver.application.false_header) == ("ok", None)


@pytest.mark.parametrize(("lead_ms", "passes"), [(MAX_CLOCK_DRIFT_MS, True), (MAX_CLOCK_DRIFT_MS + 1, False)])
async def test_a_header_may_lead_its_parent_by_the_drift_whatever_our_clock_says(driver, lead_ms, passes):
    await driver.decide(driver.proposal())
    driver.header_ms = driver.ledger.tip.time_ms + lead_ms
    driver.now_ms -= DAY_MS
    assert await driver.accepts([wrap(PROPOSAL, driver.header_ms, [])]) == passes


async def test_a_decided_block_runs_at_the_same_time_whatever_our_clock_says(driver):
    """The first release took any header's time, and the blocks that it made must replay."""
    other = Driver()
    other.step_ms = -400 * DAY_MS
    for each in (driver, other):
        each.header_ms = YEAR_2300_MS
        await each.decide([wrap(PROPOSAL, 1, [])])
        assert each.ledger.tip.time_ms == YEAR_2300_MS


async def test_no_block_gets_our_vote_while_the_clock_has_only_just_jumped(driver):
    driver.step_ms = 3 * DAY_MS
    assert await driver.ask("prepare_proposal") == {}
    assert not await driver.accepts(driver.proposal())
    assert not await driver.accepts(driver.proposal(offset_ms=driver.step_ms))
    driver.now_ms += SETTLE_MS
    assert await driver.accepts(driver.proposal(offset_ms=driver.step_ms))


async def test_validator_changes_become_updates_and_are_the_same_when_answered_from_the_store(driver):
    new, old = named_key("node4"), named_key("node0")
    changes = [
        signed("members", "add_validator", key=new.address, name="node4", power=3),
        signed("members", "remove_validator", key=old.address),
    ]
    txs = driver.proposal(*(tx.raw for tx in changes))
    reply = await driver.decide(txs)
    updates = {update["pub_key"]["ed25519"]: update["power"] for update in reply["validator_updates"]}
    assert updates == {new.public: 3, old.public: 0}
    driver.application.height = 0
    with pytest.raises(Halt, match="another block 1"):
        await driver.decide([b"another"])
    assert await driver.decide(txs) == reply
    assert driver.ledger.tip.height == 1


async def test_init_chain_may_come_twice_but_only_for_our_genesis(driver):
    validators = [{"pub_key": {"ed25519": named_key(f"node{n}").public}, "power": 1} for n in range(4)]
    for _ in range(2):
        reply = await driver.application.init_chain(
            request("init_chain", chain_id="test", validators=validators)
        )
        assert reply == {"app_hash": driver.ledger.tip.app_hash}
    with pytest.raises(Halt, match="another genesis"):
        await driver.application.init_chain(request("init_chain", chain_id="test", validators=validators[1:]))


async def test_a_bundle_keeps_its_order_and_stays_until_all_of_it_is_final(driver):
    txs = [add_member(f"member{index}") for index in range(20)]
    bundle = wrap(BUNDLE, 0, [tx.raw for tx in txs])
    assert await driver.check(bundle) == OK
    assert unwrap(PROPOSAL, (await driver.ask("prepare_proposal"))["txs"][0]).raws == [tx.raw for tx in txs]
    await driver.decide(driver.proposal(*(tx.raw for tx in txs[1:])))
    assert await driver.check(bundle) == OK
    await driver.decide(driver.proposal(txs[0].raw))
    assert await driver.check(bundle) == REFUSED


async def test_a_bundle_from_a_node_ahead_of_us_waits_for_its_block(driver):
    tx = add_member("ann")
    assert await driver.check(wrap(BUNDLE, 3, [tx.raw])) == REFUSED
    assert await driver.check(wrap(BUNDLE, 1, [tx.raw])) == OK
    assert len(driver.node.mempool) == 0
    await driver.decide(driver.proposal())
    assert await driver.check(wrap(BUNDLE, 1, [tx.raw])) == OK
    assert driver.node.mempool.get(tx.id)


async def test_a_tick_asks_for_one_block(driver):
    tick = driver.bundles.make([])
    assert await driver.check(tick) == OK
    await driver.decide(driver.proposal())
    assert await driver.check(tick) == REFUSED


async def test_check_tx_refuses_what_could_never_be_final(driver):
    for data in (b"", add_member("ann").raw, wrap(BUNDLE, 0, [forged(add_member("ann")), b"junk"])):
        assert await driver.check(data) == REFUSED
    assert len(driver.node.mempool) == 0
