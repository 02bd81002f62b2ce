"""Searches for the worst that a member can do.

python -m tests.contracts.worst blocks    the slowest blocks, in the processor time of their thread
python -m tests.contracts.worst cold      the slowest blocks on a node that has compiled nothing yet
python -m tests.contracts.worst memory    a real node's memory through 1,000 calls that hoard
"""

import gc
import re
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from keptword import Client
from keptword.ledger.leveldb import LevelStore
from keptword.protocol.keys import Key
from keptword.protocol.tx import as_verified, decode_tx
from keptword.rules import programs
from keptword.vm import count_tokens
from tests.contracts.toolbox import SOURCE, with_box
from tests.market import DAY
from tests.support import devnet_in
from tests.vm import bombs
from tests.vm.hostile_source import BODY, VARIABLES, nested
from tests.vm.support import as_main

FILLING = """
@export
def shout(size: int) -> None:
    emit("shout", {"text": "x" * size})

@export
def scatter(key: str) -> None:
    for number in range(300):
        notes.put(f"{key} {number}", 0)

@export
def complain() -> None:
    fail("long", "\\U0001f600" * 1000)
"""
FILLERS = {
    "entries": ("box", "scatter", lambda _, n: {"key": str(n)}),
    "events": ("box", "shout", lambda *_: {"size": 20_000}),
    "return values": ("box", "echo", lambda *_: {"value": "x" * 20_000}),
    "failures": ("box", "complain", lambda *_: {}),
    "timers": ("box", "later", lambda _, n: {"key": f"fail{n}" + "\U0001f600" * 240, "count": 5}),
    "pots": ("box", "take", lambda _, n: {"key": f"{n:0256}", "amount": 1, "pay": 1}),
    "large junk": ("escrow", "open", lambda *_: {"junk": "x" * 90_000}),
    "small junk": ("token", "transfer", lambda *_: {"to": "x" * 800, "amount": 1}),
    "refused deploys": ("market", "deploy", lambda *_: {"name": "x", "source": "?" * 9000}),
    "transfers": ("token", "transfer", lambda market, _: {"to": market.seller.address, "amount": 1}),
    "orders": ("escrow", "open", lambda market, n: market.terms(carried=True, reference=f"{n:0128}")),
}
"""Calls that fill the disk, each as a contract, a method, and its arguments for the call of each number."""

HOARDER = """
from keptword.host import Table, export, fail, now, set_timer, timer, tx_id

store = Table("store")

def knot(size):
    row = [[] for _ in range(size)]
    row.append(row)
    return row

@export
def small() -> None:
    knot(3000)

@export
def small_failing() -> None:
    row = knot(3000)
    row[10**6]

@export
def later() -> None:
    set_timer(now() + 1, "")

@timer
def ring(key: str) -> None:
    knot(3000)

@export
def lists() -> None:
    row = []
    row.append(row)
    while True:
        row.append([[], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], []])

@export
def text() -> None:
    row = ["\\U0001f600" * 7_900_000]
    row.append(row)

@export
def dicts() -> None:
    store.put("a", [{"": {"": {"": {"": {"": []}}}}}] * 200)
    knots = {}
    knots["self"] = knots
    while True:
        knots[str(len(knots))] = store.get("a")

@export
def keys() -> None:
    store.put("a", {f"{tx_id()}{number}": 0 for number in range(1500)})
    store.get("a")
    fail("done", "so that nothing is stored")
"""

GO = """
@export
def go(names: list[str]) -> None:
    for name in names:
        call(name, "go", {"names": []})
"""
RELAY = "from keptword.host import call, export\n" + GO


def largest(head, piece, tail=""):
    """As many pieces as a new contract may have."""

    def source(count):
        return head + "".join(piece.replace("#", str(number)) for number in range(count)) + tail

    one, two = (count_tokens(source(count), 6000) for count in (1, 2))
    return source(1 + (6000 - one) // (two - one))


SLOWEST_PIECES = "A<" * 150 + "a;", ("'" + "\u0101" * 12 + "'<") * 150 + "a;"
DEPLOYS = {
    "comparisons": largest(BODY, "a<" * 150 + "a;"),
    "copies": largest("A = []\n" + BODY, SLOWEST_PIECES[0]),
    "escaped text": largest(BODY, SLOWEST_PIECES[1]),
    "returns": largest("def f(a):\n", " return\n"),
    "empty f-strings": largest("def f(a):\n", " f''\n"),
    "sums": largest(BODY, "a+" * 29 + "a;"),
    "products in place": largest(BODY, "a*=a;"),
    "closures": largest(BODY + VARIABLES, "[a for a in a];"),
    "nested closures": largest(BODY + VARIABLES, nested("[$ for a in a]", 11, "v1+v2+v3+v4") + ";"),
    "branches": largest("def f(a):\n", " if a:return\n"),
    "loops": largest("def f(a):\n", " while a:a\n"),
    "functions": largest("", "def f#(a):a\n"),
    "constants": largest("", "A#=-1\n"),
    "defaults": largest("", "def f#(" + "".join(f"a{n}=()," for n in range(32)) + "):1\n"),
    "f-strings": largest(BODY, "f'{a}{a+a}';"),
    "late error": largest(BODY, nested("[$]", 12) + ";", "a a"),
    "broken lists": BODY + nested("[a if $ else a, a $]", 9, "a"),
}


def block_ms(market, txs, after_ms=1):
    """The processor time of running and committing one block, and how many results it has."""
    txs = [as_verified(decode_tx(tx.raw)) for tx in txs]
    start = time.thread_time()
    outcome = market.block(txs, after_ms)
    return 1000 * (time.thread_time() - start), len(outcome.run.leaves)


def slowest_blocks(folder):
    """Each kind of call alone, and then the worst of them behind as many short calls as leave room for it."""
    with closing(LevelStore(folder)) as store:
        market = with_box(SOURCE + FILLING, store)
        market.call(market.admin, "market", "set_quota", address=market.buyer.address, times=1000)

        def sign(contract, method, /, **args):
            return market.sign(market.buyer, contract, method, **args)

        market.accepted()
        costly = {}
        for number, (name, (body, _)) in enumerate(bombs.BODIES.items()):
            market.deploy(f"bomb{number}", _knotted(body))
            costly[f"call: {name}"] = lambda number=number: sign(f"bomb{number}", "main")
        for name, source in DEPLOYS.items():
            costly[f"deploy: {name}"] = lambda source=source: market.sign(
                market.admin, "market", "deploy", name=f"c{market.ledger.tip.height}", source=source
            )
        times = {name: block_ms(market, [make()]) for name, make in costly.items()}
        worst = [
            max((name for name in times if name.startswith(kind)), key=times.get)
            for kind in ("call", "deploy")
        ]

        for name in worst:
            ahead = [sign("box", "within", number=0, stop=1) for _ in range(180)]
            times[f"together: short calls and {name}"] = block_ms(market, [*ahead, costly[name]()])

        floods = dict(FILLERS)
        floods["short lists"] = "members", "add_many", lambda *_: {"members": [[]] * 780}
        floods["ignored lists"] = "token", "transfer", lambda *_: {"junk": [{}] * 780}
        floods["trivial calls"] = "box", "caller", lambda *_: {}
        for way, (contract, method, args) in floods.items():
            count = 30 if way == "large junk" else 500
            times[f"flood: {way}"] = block_ms(
                market, [sign(contract, method, **args(market, n)) for n in range(count)]
            )
        market.advance(2 * DAY)

        def opens(count, **changes):
            return [sign("escrow", "open", **market.terms(**changes)) for _ in range(count)]

        late, done = opens(1000, accept_by=market.now, deliver_by=market.now + 9), opens(500)
        accepts = [market.sign(market.seller, "escrow", "accept", order=tx.id.hex()) for tx in late + done]
        market.send([*late, *done, *accepts])
        confirms = [sign("escrow", "confirm", order=tx.id.hex()) for tx in done]
        # A clock that moves in the block lets timers and transactions meet as they do on a live chain.
        jump = market.sign(market.admin, "clock", "advance", seconds=10)
        times["together: missed deadlines and confirms"] = unproposed_ms(market, [jump, *confirms])
        return times


def slowest_cold_blocks(folder):
    """Blocks that compile all that they may, each on a node that has compiled nothing, and the blocks that follow."""
    with closing(LevelStore(folder)) as store:
        market, times = with_box(store=store), {}
        market.call(market.admin, "market", "set_quota", address=market.buyer.address, times=1000)
        bombs_ms = {}
        for number, (body, _) in enumerate(bombs.BODIES.values()):
            market.deploy(f"bomb{number}", source := _knotted(body))
            bombs_ms[source] = block_ms(market, [market.sign(market.buyer, f"bomb{number}", "main")])[0]
        slowest = max(bombs_ms, key=bombs_ms.get)
        names = [f"c{number}" for number in range(8)]
        for number, name in enumerate(names):
            source = largest(f"{slowest}{GO}\nA = [{number}]\n{BODY}", SLOWEST_PIECES[number % 2])
            market.deploy(name, source.ljust(64 * 1024, "\n") if source.isascii() else source, approved=True)
        market.deploy("relay", RELAY)
        for name, pieces in {"small": 0, "half": 5, "free": 8}.items():
            market.deploy(
                name, f"{slowest if name == 'free' else ''}\nA = []\n{BODY}a;" + SLOWEST_PIECES[0] * pieces
            )

        def sign(contract, method, /, **args):
            return market.sign(market.buyer, contract, method, **args)

        def run(what, txs):
            while txs or market.ledger.tip.summary.market_time < market.now:
                programs._kept.clear()
                programs.tokens.cache_clear()
                times[what] = max(times.get(what, (0, 0)), unproposed_ms(market, txs))
                txs = [tx for tx in txs if not market.ledger.is_final(tx)]

        run("one call to each contract", [sign(name, "go", names=[]) for name in names])
        run("a call through every contract", [sign("relay", "go", names=names)])
        for name in names[:2]:
            run("the slowest call to the largest contract", [sign(name, "main")])
            for ahead in ("small", "half"):
                run("the slowest call, behind another contract", [sign(ahead, "none"), sign(name, "main")])
            for count in (30, 60, 120, 240):
                short = [sign(name, "go", names=[]) for _ in range(count)]
                run("the slowest call, behind short ones to its contract", [*short, sign(name, "main")])
        run(
            "the slowest call to a lighter contract, behind another",
            [sign("half", "none"), sign("free", "main")],
        )
        run(
            "a call through every contract, behind another",
            [sign("half", "none"), sign("c0", "go", names=names[1:])],
        )
        for number, shape in enumerate(("copies", "escaped text")):
            deploy = sign("market", "deploy", name=f"new{number}", source=DEPLOYS[shape])
            run("a deploy, behind another contract", [sign("half", "none"), deploy])
        for count, name in ((40, "c0"), (150, "free"), (250, "free")):
            terms = market.terms(accept_by=market.now, deliver_by=market.now + 9)
            late = [sign("escrow", "open", **terms) for _ in range(count)]
            market.send(
                [*late, *(market.sign(market.seller, "escrow", "accept", order=tx.id.hex()) for tx in late)]
            )
            jump = market.sign(market.admin, "clock", "advance", seconds=10)
            run(f"{count} missed deadlines and the slowest call", [jump, sign(name, "main")])
        return times


def _knotted(body):
    return as_main("knot = []\nknot.append(knot)\n" + body.replace("kept = []", "kept = knot"), bombs.TOP)


def unproposed_ms(market, txs):
    ledger, txs = market.ledger, [as_verified(decode_tx(tx.raw)) for tx in txs]
    start = time.thread_time()
    outcome = ledger.execute(ledger.tip.time_ms + 1, txs)
    ledger.commit(outcome, outcome.app_hash)
    return 1000 * (time.thread_time() - start), len(outcome.run.leaves)


def peak_memory_mb(folder, calls=1000):
    """The member first fills the cache of compiled contracts, and then calls those that hoard, each in turn."""
    key = Key.generate()
    with devnet_in(folder, nodes=1) as net, Client(net.urls) as client:
        client.call(net.admin, "members", "add", {"address": key.address, "name": "hoarder", "roles": []})
        client.call(key, "market", "deploy", {"name": "box", "source": HOARDER})
        for number in range(31):
            source = f"A = '\\U0001f600' * {190_000 + number}\n#" + "\U0001f600" + "x" * 60_000
            client.call(key, "market", "deploy", {"name": f"c{number}", "source": source})
        methods = ("text", "lists", "text", "dicts", "keys")
        txs = [client.sign(key, "box", methods[number % len(methods)], {}) for number in range(calls)]
        receipts = [each for at in range(0, calls, 50) for each in client.send_batch(txs[at : at + 50])]
        assert {each["error"] for each in receipts} == {None, "out_of_gas", "done"}
        status = Path(f"/proc/{net.status().nodes[0].pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def report(search):
    gc.set_threshold(100_000, 20, 100)
    with tempfile.TemporaryDirectory() as scratch:
        for what, (took_ms, results) in sorted(search(Path(scratch)).items(), key=lambda item: item[1]):
            print(f"{took_ms:7.1f} ms  {results:5} results  {what}")


if __name__ == "__main__":
    if sys.argv[1] == "memory":
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{peak_memory_mb(Path(scratch) / 'home', *map(int, sys.argv[2:])):.0f} MB at the peak")
    else:
        report({"blocks": slowest_blocks, "cold": slowest_cold_blocks}[sys.argv[1]])
