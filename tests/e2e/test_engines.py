"""The published interface, on four real validators of each engine."""

import base64
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import msgpack
import pytest

from tests.e2e.outsider import Outsider, address, ask, body_of, id_of, load_key, new_key, seal
from tests.support import cli_json, devnet_in, eventually, run_cli

DAY = 86_400
numbers = count()


class Deals(Outsider):
    """A buyer, a seller and an arbiter who are new to the chain."""

    def __init__(self, net):
        super().__init__(net.urls[0])
        self.admin = load_key(net.home / "keys/admin.pem")
        self.buyer, self.seller, self.arbiter = new_key(), new_key(), new_key()
        number = next(numbers)
        self.name = f"seller-{number}"
        txs = [
            self.sign(
                self.admin,
                "members.add",
                address=address(getattr(self, role)),
                name=f"{role}-{number}",
                roles=[role],
            )
            for role in ("buyer", "seller", "arbiter")
        ]
        txs.append(self.sign(self.admin, "token.mint", to=address(self.buyer), amount=10**9))
        assert {receipt["status"] for receipt in self.batch(txs)} == {"ok"}
        net.converge()

    def order(self, price=10_000, seconds=DAY):
        """The signed open, accept and confirm of one order."""
        due = self.get("/v1/status")["market_time"] + seconds
        parties = {"seller": address(self.seller), "arbiter": address(self.arbiter)}
        opening = self.sign(
            self.buyer,
            "escrow.open",
            price=price,
            category="general",
            accept_by=due,
            deliver_by=due,
            **parties,
        )
        order = id_of(opening)
        return [
            opening,
            self.sign(self.seller, "escrow.accept", order=order),
            self.sign(self.buyer, "escrow.confirm", order=order),
        ]

    def trade(self, orders=1, price=10_000):
        receipts = self.batch([tx for _ in range(orders) for tx in self.order(price)])
        assert [receipt["status"] for receipt in receipts] == ["ok"] * 3 * orders

    def counts(self, query=""):
        score = self.get(f"/v1/reputation/{self.name}{query}")
        return score["n"], score["k"]


@pytest.fixture(scope="module")
def net(engine, tmp_path_factory):
    with devnet_in(tmp_path_factory.mktemp("home"), engine=engine) as net:
        yield net


@pytest.fixture
def deals(net):
    return Deals(net)


def test_an_order_through_one_node_gives_the_same_reputation_on_the_others(net, deals):
    assert deals.get(f"/v1/reputation/{deals.name}")["trust"] == 0.5
    opening, accept, confirm = deals.order()
    as_json = json.dumps({"tx": base64.b64encode(opening).decode()}).encode()
    status, answer = ask(deals.url + "/v1/txs", as_json, "application/json")
    assert (status, answer["id"], answer["status"]) == (202, id_of(opening), "pending")
    eventually(lambda: deals.get(f"/v1/txs/{id_of(opening)}")["status"] == "ok")
    assert deals.post(accept)[1]["status"] == "ok"
    deals.call(deals.seller, "escrow.deliver", order=id_of(opening))
    _, receipt = deals.post(confirm)
    assert [event["data"]["kept"] for event in receipt["events"] if event["type"] == "feedback"] == [
        True,
        True,
    ]
    net.converge()
    for other in map(Outsider, net.urls[1:]):
        score = other.get(f"/v1/reputation/{address(deals.seller)}?category=general&price=10000")
        assert (score["n"], score["k"], score["trust"]) == (1, 1, 2 / 3)
        assert other.get(f"/v1/reputation/{deals.name}?band=0")["n"] == 0
        assert other.get(f"/v1/accounts/{deals.name}")["balance"] == 9900
        assert other.get(f"/v1/orders/{id_of(opening)}")["held"] == 0
        block, parent = (other.get(f"/v1/blocks/{receipt['height'] - back}") for back in (0, 1))
        assert (receipt["id"] in block["txs"], block["parent_hash"]) == (True, parent["hash"])


def test_each_bad_transaction_is_refused_with_its_own_code(deals):
    key, stranger, args = deals.buyer, new_key(), {"amount": 7, "to": address(deals.seller)}

    def body(key=key, chain_id=deals.chain_id, args=args, **options):
        return body_of(key, chain_id, "token.transfer", args, **options)

    for tx, code in [
        (seal(stranger, body()), "bad_signature"),
        (seal(key, body()).replace(b"amount\x07", b"amount\x08"), "bad_signature"),
        (seal(key, body(lifetime=-60)), "expired"),
        (seal(key, body(lifetime=2 * DAY)), "expiry_too_far"),
        (seal(key, body(chain_id="elsewhere")), "wrong_chain"),
        (seal(key, body(args=dict(reversed(args.items())))), "non_canonical"),
        (seal(stranger, body(key=stranger)), "not_a_member"),
        (msgpack.packb(["not", "a transaction"]), "malformed"),
    ]:
        status, problem = deals.post(tx)
        assert (status // 100, problem["code"]) == (4, code)
        assert deals.batch([tx])[0]["status"] == "rejected"
    for call in ("escrow.feedback", "escrow._score", "host.feedback"):
        assert deals.post(deals.sign(key, call))[1]["error"] in ("unknown_method", "unknown_contract")
    assert deals.get(f"/v1/accounts/{deals.name}")["balance"] == 0


def test_a_transaction_sent_to_every_node_twice_takes_effect_once(net, deals):
    tx = deals.sign(deals.buyer, "token.transfer", to=address(deals.seller), amount=7)
    with ThreadPoolExecutor(4) as pool:
        answers = [*pool.map(lambda url: Outsider(url).post(tx), net.urls * 2)]
    assert answers == [answers[0]] * 8
    assert deals.get(f"/v1/accounts/{deals.name}")["balance"] == 7


def test_a_large_batch_keeps_its_order_from_any_node(net, deals):
    for deals.url in net.urls[1:3]:
        deals.trade(orders=200)
    assert deals.counts() == (400, 400)


def test_a_deadline_makes_a_block_on_an_idle_chain(deals):
    assert {receipt["status"] for receipt in deals.batch(deals.order(seconds=DAY)[:2])} == {"ok"}
    deals.call(deals.admin, "clock.advance", seconds=DAY - 3)
    eventually(lambda: deals.counts() == (1, 0))


def test_orders_settle_with_any_one_node_killed_and_it_catches_up(net, deals):
    for done, node in enumerate(net.status().nodes, 1):
        net.kill(node.name)
        deals.url = net.urls[0]
        deals.trade(orders=2)
        net.start(node.name)
        deals.url = net.node(node.name).url
        deals.trade()
        net.converge()
        assert deals.counts() == (3 * done, 3 * done)


def test_a_fifth_validator_joins_and_an_original_leaves_while_orders_flow(net, deals):
    stop = threading.Event()

    def flow():
        traded = 0
        while not stop.wait(0.2):
            deals.trade()
            traded += 1
        return traded

    with ThreadPoolExecutor(1) as pool:
        flowing = pool.submit(flow)
        try:
            fifth, leaver = net.add_node("validator"), net.node("node3")
            deals.call(deals.admin, "members.remove_validator", key=leaver.key)
            net.stop(leaver.name)
            # On CometBFT the old set still signs the next block.
            deals.trade()
        finally:
            stop.set()
        traded = flowing.result()
    # Two originals are no quorum of the new four, so this order needs the newcomer's vote.
    net.stop("node2")
    deals.trade()
    net.converge()
    score = cli_json(net.home, "trust", deals.name, "--verify", "--node", fifth.url)
    assert (score["n"], score["k"], score["verified"]) == (traded + 2, traded + 2, True)
    net.down()
    for node in (net.node("node0"), fifth):
        run_cli(net.home, "node", "audit", "--home", node.home)
