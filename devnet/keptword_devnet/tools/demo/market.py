"""Plays the demo's orders through a devnet as signed transactions, and reads the scores back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import product as combinations
from typing import Any, NamedTuple

from keptword import Client, Key, NotFound, Tx, key_path, sign
from keptword.errors import KeptwordError, Refusal
from keptword.protocol.genesis import DAY
from keptword_devnet.launcher import Devnet
from keptword_devnet.launcher.layout import ADMIN, saved_key
from keptword_devnet.tools.demo import cast
from keptword_devnet.tools.demo.cast import Conduct

ROUND_SECONDS = 7 * DAY
SHORT_ROUND_SECONDS = 600
"""For a devnet on which others have open orders, whose deadlines a jump of weeks would pass."""
SPARE_CENTS = 5_000_00
"""What each buyer is left with, for the user's own orders."""


class Played(NamedTuple):
    orders: int
    transactions: int
    seconds: int
    """How far market time was moved."""
    height: int


class _Signer:
    def __init__(self, chain_id: str, keys: Mapping[str, Key]) -> None:
        self._chain_id, self._keys = chain_id, keys

    def address(self, name: str) -> str:
        return self._keys[name].address

    def __call__(self, sender: str, call: str, /, **args: Any) -> Tx:
        contract, method = call.split(".")
        return sign(self._keys[sender], self._chain_id, contract, method, args)


def play(net: Devnet, progress: Callable[[str], None]) -> Played:
    """Each round goes through another node."""
    keys = {ADMIN: net.admin, **{name: saved_key(net.home, name) for name in cast.ROLES}}
    signer, urls = _Signer(net.status().chain_id, keys), net.urls
    with ExitStack() as stack:
        clients = [
            stack.enter_context(Client(urls[first:] + urls[:first], token=net.token))
            for first in range(len(urls))
        ]
        round_seconds = SHORT_ROUND_SECONDS if clients[0].get("/v1/supply")["held"] else ROUND_SECONDS
        txs = [*_admissions(net, clients[0], signer), *_funding(signer)]
        height, count = _send(clients[0], txs), len(txs)
        for number in range(cast.ROUNDS):
            progress(f"Trading: round {number + 1} of {cast.ROUNDS}")
            client = clients[number % len(clients)]
            now = client.get("/v1/status", min_height=height)["market_time"]
            txs = _round(signer, number, now, round_seconds)
            height, count = _send(client, txs), count + len(txs)
    orders = cast.ROUNDS * cast.ORDERS_A_ROUND * len(cast.SELLERS) * len(cast.PRODUCTS)
    return Played(orders, count, cast.ROUNDS * round_seconds, height)


def scores(url: str, height: int, token: str = "") -> dict[str, dict[str, Any]]:
    """By seller, as this one node sees them once it has reached `height`."""

    def counts(answer: Mapping[str, Any]) -> dict[str, Any]:
        return {name: answer[name] for name in ("category", "band", "n", "k", "trust")}

    sellers = {}
    with Client(url, token=token) as client:
        client.get("/v1/status", min_height=height)
        for name in cast.SELLERS:
            segments = [counts(segment) for segment in client.segments(name)["segments"]]
            sellers[name] = {**counts(client.reputation(name)), "segments": segments}
    return sellers


def _admissions(net: Devnet, client: Client, signer: _Signer) -> Iterator[Tx]:
    """Whatever an earlier run has not done already."""
    for name, role in cast.ROLES.items():
        try:
            member = client.account(name)
        except NotFound:
            yield signer(ADMIN, "members.add", address=signer.address(name), name=name, roles=[role])
            continue
        if member["address"] != signer.address(name):
            raise Refusal(
                "name_taken",
                f"this devnet's {name} does not have the key {key_path(name, net.home)}; "
                "run `keptword devnet reset`, or set KEPTWORD_HOME to another folder",
            )
    registered = client.get("/v1/categories")["categories"]
    for category in sorted({product.category for product in cast.PRODUCTS} - {*registered}):
        yield signer(ADMIN, "market.add_category", name=category)


def _funding(signer: _Signer) -> Iterator[Tx]:
    basket = sum(product.price for product in cast.PRODUCTS)
    spending = basket * cast.ROUNDS * cast.ORDERS_A_ROUND * len(cast.SELLERS) // len(cast.BUYERS)
    for buyer in cast.BUYERS:
        yield signer(ADMIN, "token.mint", to=signer.address(buyer), amount=spending + SPARE_CENTS)


def _round(signer: _Signer, round_number: int, now: int, round_seconds: int) -> list[Tx]:
    """Orders are due halfway through the round, and late ones are delivered at its end."""
    prompt: list[Tx] = []
    late: list[Tx] = []
    first, due = round_number * cast.ORDERS_A_ROUND, now + round_seconds // 2
    numbers = range(first, first + cast.ORDERS_A_ROUND)
    for number, product, seller in combinations(numbers, cast.PRODUCTS, cast.SELLERS):
        buyer = cast.BUYERS[number % len(cast.BUYERS)]
        parties = {"seller": signer.address(seller), "arbiter": signer.address(cast.ARBITER)}
        opening = signer(buyer, "escrow.open", **parties, **product._asdict(), accept_by=due, deliver_by=due)
        order = opening.id.hex()
        prompt += [opening, signer(seller, "escrow.accept", order=order)]
        conduct = cast.SELLERS[seller](product, number)
        if conduct is Conduct.WITHDRAWS:
            prompt.append(signer(seller, "escrow.withdraw", order=order))
        else:
            ending = [
                signer(seller, "escrow.deliver", order=order),
                signer(buyer, "escrow.confirm", order=order),
            ]
            (late if conduct is Conduct.LATE else prompt).extend(ending)
    return [*prompt, signer(ADMIN, "clock.advance", seconds=round_seconds), *late]


def _send(client: Client, txs: Sequence[Tx]) -> int:
    """Returns the height of the last."""
    receipts = client.send_batch(txs)
    for tx, receipt in zip(txs, receipts, strict=True):
        if receipt["status"] != "ok":
            raise KeptwordError(
                "demo_failed",
                f"the demo's {tx.contract}.{tx.method} ended in {receipt['error']} ({receipt.get('detail')}); "
                "`keptword devnet reset` gives it a fresh chain",
            )
    return receipts[-1]["height"] or 0
