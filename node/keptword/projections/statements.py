"""Folds movements of money into an index: for each account and block, the results that moved its money.

Only the host and the token contract change a balance or the fees, and each change leaves one of the events that `legs`
knows, under all rules. So an account's legs sum to its balance. The index has one key for an account in a block,
however many orders it had there, and holds no amounts: they are read back from the events.
"""

from collections import defaultdict
from typing import Any

from keptword.answers.money import MovementKind
from keptword.protocol.names import is_address
from keptword.protocol.summary import Result
from keptword.rules.packing import pack

FEES = ""
"""Stands for the account of the market's fees, where others have their address."""

_TOKEN_EVENTS = ("minted", "burned", "transferred", "fees_collected")
_EVENTS = frozenset({"held", "paid", *_TOKEN_EVENTS})

Leg = tuple[str, int, MovementKind, str | None]
"""An account, the change to its balance, its kind, and the other member if the event names one."""


def statement_prefix(account: str) -> bytes:
    """A height follows. The value lists the indexes of results, each once for every leg."""
    return b"z$" + bytes.fromhex(account) if account else b"z%"


def legs(contract: str, kind: str, data: Any) -> tuple[Leg, ...]:
    if kind == "held":
        return ((data["from"], -data["amount"], "hold", None),)
    if kind == "paid":
        payout: Leg = (data["to"], data["amount"], "payout", None)
        return (payout, (FEES, data["fee"], "fee", data["to"])) if data["fee"] else (payout,)
    # A deployed contract cannot emit the host's kinds, but it may use the token's words for anything.
    if contract != "token" or kind not in _TOKEN_EVENTS:
        return ()
    payer, payee, amount = data.get("from"), data.get("to"), data.get("amount")
    parties = {"minted": [payee], "burned": [payer], "transferred": [payer, payee]}.get(kind, [payee])
    # A genesis may bring a token contract of its own, whose events must not stop a node.
    if type(amount) is not int or not all(type(party) is str and is_address(party) for party in parties):
        return ()
    if kind == "minted":
        return ((payee, amount, "mint", None),)
    if kind == "burned":
        return ((payer, -amount, "burn", None),)
    if kind == "transferred":
        return (payer, -amount, "transfer", payee), (payee, amount, "transfer", payer)
    return (FEES, -amount, "collection", payee), (payee, amount, "collection", None)


class StatementFold:
    """One block's changes."""

    def __init__(self, height: int) -> None:
        self._height = height
        self._indexes: defaultdict[str, list[int]] = defaultdict(list)

    def apply(self, index: int, result: Result) -> None:
        for contract, kind, data in result.events:
            if kind in _EVENTS:
                for leg in legs(contract, kind, data):
                    self._indexes[leg[0]].append(index)

    def finish(self) -> dict[bytes, bytes | None]:
        height = self._height.to_bytes(8)
        return {
            statement_prefix(account) + height: pack(indexes) for account, indexes in self._indexes.items()
        }
