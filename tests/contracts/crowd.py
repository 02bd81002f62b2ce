"""Run `python -m tests.contracts.crowd` for the slowest blocks among thousands of members and many categories."""

from contextlib import closing
from functools import partial

from keptword.ledger.leveldb import LevelStore
from keptword.ledger.receipts import receipt
from keptword.testing import named_key
from keptword.vm import TX_GAS_LIMIT
from tests.contracts.worst import report, unproposed_ms
from tests.market import Market

HOST = """
from keptword.host import Table, emit, export, feedback, hold, member, now, obligation
from keptword.host import pay as pay_out, reputation, sender, set_timer

notes = Table("notes")

@export
def main(whom: list[str], count: int) -> None:
    hold("all", 10**6)
    for number in range(count):
        key, other = str(number), whom[number % len(whom)]
        $
"""
HOST_CALLS = {
    "reads": "notes.get(key)",
    "writes": "notes.put(key, 0)",
    "events": "emit('a', {})",
    "timers": "set_timer(now() + 9999 + number, key)",
    "members": "member(other)",
    "reputations": "reputation(other, 'seller', 'general', 1)",
    "a large reputation": "reputation(other, 'seller', 'general', 1)",
    "pots": "hold(key, 1)",
    "payments": "pay_out('all', other, 100)",
    "obligations": "hold(key, 1); obligation(key, other, 'open')",
    "marks": "hold(key, 1); feedback(key, other, 'seller', sender(), 'general', False, '')",
}


def slowest_crowded_blocks(folder, members=3000, categories=200):
    """Blocks whose time goes into the host, the tally and the tree, and so grows with the state."""
    with closing(LevelStore(folder)) as store:
        market, times = Market(store), {}
        market.call(market.admin, "market", "set_quota", address=market.buyer.address, times=1000)

        def sign(contract, method, /, **args):
            return market.sign(market.buyer, contract, method, **args)

        def govern(contract, method, /, **args):
            return market.sign(market.admin, contract, method, **args)

        def run(what, txs):
            times[what] = max(times.get(what, (0, 0)), unproposed_ms(market, txs))
            market.send([tx for tx in txs if not market.ledger.is_final(tx)])
            assert (
                market.ledger.is_final(txs[0]) and not receipt(market.ledger.archive, txs[0].id)["error"]
            ), what

        def accepted(orders):
            opens = [
                sign("escrow", "open", **market.terms(seller=key.address, **more)) for key, more in orders
            ]
            run("opens", opens)
            sellers = {tx.id.hex(): key for tx, (key, _) in zip(opens, orders, strict=True)}
            run(
                "accepts",
                [market.sign(key, "escrow", "accept", order=order) for order, key in sellers.items()],
            )
            return [*sellers]

        def trade(what, orders):
            run(f"confirms, {what}", [sign("escrow", "confirm", order=order) for order in accepted(orders)])

        market.accepted()
        keys = [named_key(f"m{number}") for number in range(members)]
        crowd = [key.address for key in keys]
        entries = [{"address": each, "name": each[:20], "roles": ["seller"]} for each in crowd]
        run("add_many", [govern("members", "add_many", members=part) for part in _parts(entries, 200)])
        run(
            "mint_many",
            [govern("token", "mint_many", amounts=dict.fromkeys(part, 1)) for part in _parts(crowd, 200)],
        )
        run(
            "short mint_many",
            [govern("token", "mint_many", amounts=dict.fromkeys(part, 1)) for part in _parts(crowd * 2, 12)],
        )
        market.send([govern("market", "add_category", name=f"c{number}") for number in range(categories)])
        for part in _parts(keys, 500)[:3]:
            trade("each with another seller", [(key, {}) for key in part])
        segments = [
            {"category": f"c{number}", "price": 10**digits}
            for number in range(categories)
            for digits in range(2, 7)
        ]
        for part in _parts(segments, 500):
            trade("each in another segment", [(market.seller, segment) for segment in part])
        trade("with a seller in every segment", [(market.seller, {})] * 500)
        for what, sellers in {
            "each with another seller": keys[:250],
            "in every segment": [market.seller] * 250,
        }.items():
            done = accepted([(key, {}) for key in keys[500:1000]])
            accepted([(key, {"accept_by": market.now, "deliver_by": market.now + 9}) for key in sellers])
            confirms = [sign("escrow", "confirm", order=order) for order in done]
            run(
                f"missed deadlines, {what}, and confirms", [govern("clock", "advance", seconds=10), *confirms]
            )

        for number, (name, statement) in enumerate(HOST_CALLS.items()):
            market.deploy(f"host{number}", HOST.replace("$", statement), approved=True)
            whom = [market.seller.address] if "large" in name else crowd[:700]
            call = partial(sign, f"host{number}", "main", whom=whom, pay=10**7)
            run(f"call: {name}", [_longest(market, call)])
        return times


def _longest(market, call):
    """The call with nearly as high a `count` as its gas pays for."""

    def result(count):
        return market.ledger.dry_run(
            call(count=count), market.buyer.address, market.ledger.tip.time_ms
        ).result

    ten = result(10).gas
    count = 10 + 10 * (TX_GAS_LIMIT - ten) // (result(20).gas - ten)
    while result(count).error:
        count = count * 97 // 100
    return call(count=count)


def _parts(items, size):
    return [items[at : at + size] for at in range(0, len(items), size)]


if __name__ == "__main__":
    report(slowest_crowded_blocks)
