"""Replays a simulated market through the real escrow, to check that the simulation counts as a chain does."""

from collections import defaultdict
from collections.abc import Sequence

from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx
from keptword.rules.supplement import SEASON
from keptword.testing import Chain, dev_genesis
from keptword.testing.chain import START, named_key
from keptword.trust.form import DAY
from keptword_devnet.research.experiments.accounts import CATEGORY, DEADLINE_DAYS, Account, Order

_FIRST_DAY = START // SEASON * SEASON
"""A chain's weeks and seasons then begin on the same days as the simulation's."""
_MEMBERS_A_CALL = 100


def differences(accounts: Sequence[Account], days: int) -> list[str]:
    """How the leaves of these accounts, after so many days, differ from a ledger's. They must be a whole market's."""
    mirror = _Mirror(accounts)
    for day in range(days):
        mirror.play(day)
    found = []
    for number, account in enumerate(accounts):
        dossier = mirror.chain.ledger.reputation.dossier(named_key(f"seller{number}").address, "seller")
        # Only the number of the newest reference's week depends on when the market began.
        dossier.supplement.week = account.supplement.week
        pairs = (account.record, dossier.standing.record), (account.supplement, dossier.supplement)
        found += [
            f"seller{number}: simulated {ours}, on chain {real}" for ours, real in pairs if ours != real
        ]
    return found


class _Mirror:
    def __init__(self, accounts: Sequence[Account]) -> None:
        self.chain = chain = Chain(dev_genesis(created_at=_FIRST_DAY, pinned_clock=_FIRST_DAY))
        self._arbiter = chain.member("arbiter", "arbiter")
        self._orders: dict[int, list[tuple[Key, Order]]] = defaultdict(list)
        self._due: dict[int, list[tuple[Key, str, dict[str, object]]]] = defaultdict(list)
        self._buyers: dict[int, Key] = {}
        placed = []
        for number, account in enumerate(accounts):
            seller = chain.member(f"seller{number}", "seller")
            placed += [(order, seller) for order, times in account.orders for _ in range(times)]
        for order, seller in sorted(placed, key=lambda each: each[0].number):
            self._orders[order.day].append((seller, order))
            if order.buyer not in self._buyers:
                self._buyers[order.buyer] = named_key(f"buyer{order.buyer}")
        buyers = [*self._buyers.items()]
        for at in range(0, len(buyers), _MEMBERS_A_CALL):
            some = buyers[at : at + _MEMBERS_A_CALL]
            members = [{"address": key.address, "name": f"buyer{n}", "roles": ["buyer"]} for n, key in some]
            chain.call(chain.admin, "members", "add_many", members=members)
            chain.call(chain.admin, "token", "mint_many", amounts={key.address: 10**10 for _, key in some})

    def play(self, day: int) -> None:
        chain = self.chain
        if day:
            chain.advance(_FIRST_DAY + day * DAY - chain.now)
        txs = [chain.sign(key, "escrow", method, **args) for key, method, args in self._due.pop(day, ())]
        for seller, order in self._orders[day]:
            txs += self._place(seller, order)
        for receipt in chain.send(txs):
            if receipt["error"]:
                raise AssertionError(f"on day {day} the escrow refused a simulated step: {receipt['detail']}")

    def _place(self, seller: Key, order: Order) -> list[Tx]:
        chain, buyer = self.chain, self._buyers[order.buyer]
        opened = chain.sign(
            buyer,
            "escrow",
            "open",
            seller=seller.address,
            arbiter=self._arbiter.address,
            price=order.price,
            category=CATEGORY,
            accept_by=chain.now,
            deliver_by=chain.now + DEADLINE_DAYS * DAY - 1,
        )
        senders = {"deliver": seller, "confirm": buyer, "dispute": buyer, "rule": self._arbiter}
        txs = [opened, chain.sign(seller, "escrow", "accept", order=opened.id.hex())]
        for step, days in order.course.value:
            args: dict[str, object] = {"order": opened.id.hex()}
            if step == "rule":
                args |= {"refund": order.price, "fault": "seller"}
            if step in senders and days:
                self._due[order.day + days].append((senders[step], step, args))
            elif step in senders:
                txs.append(chain.sign(senders[step], "escrow", step, **args))
        return txs
