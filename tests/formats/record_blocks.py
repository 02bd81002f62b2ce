"""Records blocks that use all that the newest rules have, with what validators must compute for each.

They are run in this process, so they can hold outages, refused transactions and random calls, and they depend on no
database and no engine. Their signatures would not compress, so they are blank and count as checked.
"""

import lzma

import msgpack

from keptword.protocol.genesis import Genesis
from keptword.protocol.tx import as_verified, decode_tx
from keptword.protocol.unsigned import without_signature
from keptword.rules.versions import NEWEST
from keptword.testing import Chain
from tests.contracts.test_compiling import sized
from tests.contracts.test_examples import bid, offer, with_example
from tests.contracts.toolbox import with_box
from tests.formats.event_tour import toured_chains
from tests.formats.record import HERE
from tests.market import DAY
from tests.rules.random_blocks import ADMINS, MEMBERS, ROLES, Caller, address, commit, random_genesis

RANDOM_BLOCKS = 160
WEIGHTED_TOKENS = (
    "def f(a):\n    1; 'x y'; f''; f'{a + a} c'  # note\n    for b in a:\n        -b < a < b in a\n"
)


class _LaterCaller(Caller):
    """Also makes the calls that rules 1 lack."""

    def _step(self):
        rng, now = self.rng, self.chain.now
        if not self.orders or rng.random() < 0.6:
            return super()._step()
        deal = self.chain.ledger.orders.get(bytes.fromhex(rng.choice(self.orders[-8:])))
        if deal is None:
            return []
        step, roles, args = rng.choice(
            [
                ("attempt", ["carrier"], self._few(at=now - rng.randrange(90))),
                ("ship", ["carrier"], {"at": now - rng.randrange(90)}),
                ("deliver", ["carrier"], {"at": now - rng.randrange(90)}),
                ("refund", ["seller"], {"amount": deal["price"] // rng.choice((1, 3))}),
                ("dispute", [rng.choice(ROLES)], self._few(evidence="ab" * 32)),
                ("recuse", ["arbiter"], {}),
                ("name_arbiter", ["buyer", "seller"], {"arbiter": address(self._some("arbiter"))}),
                ("excuse", ["arbiter"], {"role": rng.choice(ROLES)}),
            ]
        )
        names = {address(name): name for name in MEMBERS}
        return [
            self._call(names.get(deal[role], "admin"), f"escrow.{step}", {"order": deal["id"], **args})
            for role in roles
        ]

    def _govern(self):
        rng = self.rng
        if rng.random() < 0.6:
            return super()._govern()
        who, power = address(rng.choice(("carrier0", "buyer1"))), rng.choice(("treasurer", "registrar"))
        payment = {"amount": rng.choice((1, 700)), "reference": f"r{rng.randrange(6)}"}
        method, args = rng.choice(
            [
                ("members.grant", {"address": who, "power": power} | self._few(daily_limit=1000)),
                ("members.revoke", {"address": who, "power": power}),
                ("members.set_admins", {"admins": [*map(address, ADMINS)], "threshold": rng.randint(1, 2)}),
                ("market.configure", {"fee_bps": rng.choice((0, 250))} | self._few(heartbeat_seconds=60)),
                ("market.set_quota", {"address": who, "times": rng.randrange(3)}),
                ("market.return_pots", {"name": "two", "pots": ["a", "b"]}),
                ("token.mint", {"to": who, **payment}),
                ("token.collect_fees", {"to": who, **payment}),
                ("token.transfer", {"to": who, **payment}),
                ("token.burn", payment),
            ]
        )
        return [self._call(sender, method, args) for sender in rng.choice((ADMINS, ["carrier0"]))]


def _random(seed, founded_on):
    chain = Chain(random_genesis(seed, rules=founded_on))
    caller, blocks = _LaterCaller(chain, seed), []
    manifest = NEWEST.manifest(chain.ledger.genesis.hash.hex())
    for number in range(RANDOM_BLOCKS):
        if number == 0:
            blocks.append((1, caller.founding()))
        elif number == RANDOM_BLOCKS // 4 and founded_on < NEWEST.version:
            blocks.append((1, caller.upgrading(manifest.name(), manifest.source)))
        else:
            blocks.append(caller.block())
        commit(chain.ledger, *blocks[-1])
    assert chain.ledger.rules is NEWEST
    return chain.ledger.genesis, blocks


def _auction():
    market = with_example("auction")
    bid(market, market.buyer, lot := offer(market), 12_000)
    market.advance(DAY + 1)
    order = market.call(market.seller, "auction", "close", lot=lot)["returned"]
    market.step("seller", "accept", order)
    market.step("buyer", "confirm", order)
    return market


def _crowded():
    """Blocks that are offered more than they have room for, so that they show where each budget ends."""
    categories = tuple(f"c{number}" for number in range(100))
    market, offered = with_box(categories=categories), {}
    sellers = [market.member(f"seller{number}", "seller") for number in range(20)]

    def sign(contract, method, /, **args):
        return market.sign(market.buyer, contract, method, **args)

    def overfill(txs):
        """Gives those that found room."""
        commit(market.ledger, 1, txs)
        offered[market.ledger.tip.height] = txs
        assert not market.ledger.is_final(txs[-1])
        return [tx for tx in txs if market.ledger.is_final(tx)]

    def calls(count):
        return [sign("box", "caller") for _ in range(count)]

    market.deploy("weighted", WEIGHTED_TOKENS)
    large = [f"large{tokens}" for tokens in (1500, 3000, 4500, 6000)]
    for name in large:
        market.deploy(name, sized(name, int(name.removeprefix("large"))))
    overfill([sign(name, "caller") for name in large])
    overfill([sign(large[1], "caller"), *calls(300)])
    overfill([sign(large[-1], "caller") for _ in range(400)])
    overfill(calls(400))

    parties = [(sellers[number % 20], categories[number // 20]) for number in range(1500)]
    terms = [
        market.terms(seller=key.address, category=each, accept_by=market.now + 90) for key, each in parties
    ]
    opens = overfill([sign("escrow", "open", **each) for each in terms])
    orders = [(key, tx.id.hex()) for (key, _), tx in zip(parties, opens[:100], strict=False)]
    overfill([*(market.sign(key, "escrow", "accept", order=order) for key, order in orders), *calls(300)])
    overfill([*(sign("escrow", "confirm", order=order) for _, order in orders), *calls(300)])

    market.call(market.buyer, "box", "later", key="heavy", count=5)
    overfill([market.sign(market.admin, "clock", "advance", seconds=100), *calls(300)])
    for _ in range(3):
        overfill(calls(400))
    genesis, blocks = _blocks_of(market)
    return genesis, [(after_ms, offered.get(height, txs)) for height, (after_ms, txs) in enumerate(blocks, 1)]


def _blocks_of(chain):
    archive = chain.ledger.archive
    return chain.ledger.genesis, [
        (
            archive.block(height).time_ms - archive.block(height - 1).time_ms,
            [*map(decode_tx, archive.txs(height))],
        )
        for height in range(1, chain.ledger.tip.height + 1)
    ]


def run(genesis_text, blocks):
    """For each block, what validators must agree on, and that in the short form that is recorded."""
    ledger = Chain(Genesis.from_json(genesis_text)).ledger
    for after_ms, raws in blocks:
        computed = commit(ledger, after_ms, [as_verified(decode_tx(raw)) for raw in raws])
        refused = [code for _, code in computed["refused"]]
        yield computed, [computed["app_hash"][:8], refused, computed["block_due_ms"]]


def record(name):
    chains = [*map(_blocks_of, [*toured_chains(), _auction()])]
    chains += [_random(1, NEWEST.version), _random(3, NEWEST.version - 1), _crowded()]
    recording = []
    for genesis, signed in chains:
        blocks = [[after_ms, [without_signature(tx).raw for tx in txs]] for after_ms, txs in signed]
        recording.append([genesis.to_json(), blocks, [short for _, short in run(genesis.to_json(), blocks)]])
    (HERE / f"{name}.msgpack.xz").write_bytes(lzma.compress(msgpack.packb(recording)))


def read(name):
    """For each chain: its genesis, its blocks, and what each block gave."""
    return msgpack.unpackb(lzma.decompress((HERE / f"{name}.msgpack.xz").read_bytes()))
