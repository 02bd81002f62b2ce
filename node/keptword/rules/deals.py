"""Follows each pot until it is empty, and keeps the accounts' supplements from what happens to it.

A failed mark counts at once. A kept one counts only when its pot is empty, and only as far as money was paid out of
it, because an order that is refunded in full costs nothing to stage. This runs under all rules, so that a record that
began under rules 1 is whole when rules 2 first put it under `trust_root`.
"""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

from keptword.protocol.genesis import Genesis
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Held, Obligation, Paid
from keptword.rules.packing import pack, unpack
from keptword.rules.record import Dealings
from keptword.rules.subjects import Subject, subject
from keptword.rules.supplement import SEASON, Experience, Supplement

SUPPLEMENT, DEAL, PAIR, LAST_REFERENCE = b"zu", b"zD", b"zd", b"zR"
"""Where the supplements and what they are made from are stored. These keys are not hashed."""


def load_supplement(read: Read, account: str, role: str) -> Supplement:
    leaf = read(SUPPLEMENT + subject(account, role))
    return Supplement() if leaf is None else Supplement.decode(leaf)


def _deal_key(contract: str, pot: str) -> bytes:
    return DEAL + f"{contract}\0{pot}".encode()


@dataclass(slots=True)
class Deal:
    """A pot. It is forgotten once it is empty, unless it has given a failed mark, which may yet be corrected."""

    payer: str
    funded: int
    left: int
    spent: int
    """What has left it and not gone back to the payer, fee included."""
    kept: list[list[str]]
    """The `[account, role, counterparty, category]` of each kept mark that was given while it held money."""
    has_failure: bool = False
    performer: str = ""
    """The seller, while it is reported to have shipped or delivered."""
    attested: bool = False
    """Whether a carrier has said so, and nobody has disputed the order since."""
    notes: list[Any] | None = None
    """What the forecast remembers of it, which is cheaper here than under a key of its own. Nothing hashed reads it."""

    @property
    def is_unsettled(self) -> bool:
        return bool(self.performer and self.left) and not self.attested


_FIELDS = attrgetter(*(field.name for field in fields(Deal)))


@dataclass(slots=True)
class Pair:
    """What each of an account's two leaves needs to remember of one counterparty."""

    key: bytes
    dealings: Dealings | None
    """None until the first mark."""
    experience: Experience


class Deals:
    """One block's changes."""

    def __init__(self, read: Read, genesis: Genesis) -> None:
        self.supplements: dict[Subject, Supplement] = {}
        """Those that the block has touched."""
        self.segments_visited = 0
        self._read = read
        self._band_of = genesis.band
        self._deals: dict[tuple[str, str], Deal] = {}
        """By contract and pot."""
        self._pairs: dict[tuple[str, str, str], Pair] = {}
        self._last_references: dict[Subject, int] = {}
        self._changes: dict[bytes, bytes | None] = {}

    def supplement(self, account: str, role: str) -> Supplement:
        supplement = self.supplements.get((account, role))
        if supplement is None:
            supplement = self.supplements[account, role] = load_supplement(self._read, account, role)
        return supplement

    def deal(self, contract: str, pot: str) -> Deal:
        deal = self._deals.get((contract, pot))
        if deal is None:
            deal = self._deals[contract, pot] = Deal(*unpack(self._read(_deal_key(contract, pot)) or b""))
        return deal

    def funded(self, contract: str, pot: object) -> Deal | None:
        """For a pot that a contract's own event names, which may be anything at all."""
        if type(pot) is not str:
            return None
        deal = self._deals.get((contract, pot))
        if deal is None and (stored := self._read(_deal_key(contract, pot))):
            deal = self._deals[contract, pot] = Deal(*unpack(stored))
        return deal if deal and deal.left else None

    def pair(self, account: str, role: str, counterparty: str) -> Pair:
        pair = self._pairs.get((account, role, counterparty))
        if pair is None:
            key = PAIR + subject(account + counterparty, role)
            stored = self._read(key)
            pair = Pair(key, None, []) if stored is None else Pair(key, *unpack(stored))
            self._pairs[account, role, counterparty] = pair
        self.segments_visited += len(pair.experience)
        return pair

    def held(self, contract: str, held: Held) -> None:
        self._deals[contract, held["pot"]] = Deal(held["from"], held["amount"], held["amount"], 0, [])

    def paid(self, time: int, contract: str, payment: Paid) -> Deal:
        deal, amount, fee = self.deal(contract, payment["pot"]), payment["amount"], payment["fee"]
        deal.spent += fee if payment["to"] == deal.payer else amount + fee
        if deal.left == amount + fee:
            if deal.performer:
                self._restate(deal, "", deal.attested)
            for account, role, counterparty, category in deal.kept if deal.spent else ():
                supplement = self._credit(deal, account, role, counterparty, category, 1)
                if supplement.takes_reference(time):
                    self._refer(supplement, time, role, counterparty)
        deal.left -= amount + fee
        return deal

    def obliged(self, contract: str, change: Obligation) -> None:
        # Accepting changes nothing here, and is spared the reading and writing of its deal.
        if "met" in (change["from"], change["to"]):
            deal = self.deal(contract, change["pot"])
            self._restate(deal, change["seller"] if change["to"] == "met" else "", deal.attested)

    def attest(self, contract: str, pot: object, attested: bool) -> None:
        if deal := self.funded(contract, pot):
            self._restate(deal, deal.performer, attested)

    def marked(self, contract: str, mark: Feedback | Correction, kept: bool, sign: int = 1) -> Deal:
        """A `sign` of -1 takes a mark back."""
        deal = self.deal(contract, mark["pot"])
        account, role, counterparty, category = parties = [
            mark["account"],
            mark["role"],
            mark["counterparty"],
            mark["category"],
        ]
        if not kept:
            deal.has_failure = True
            self.supplement(account, role).add_experience(
                self.pair(account, role, counterparty).experience,
                category,
                mark["band"],
                0,
                sign * deal.funded,
            )
        elif not deal.left:
            if deal.spent:
                self._credit(deal, account, role, counterparty, category, sign)
        elif sign > 0:
            deal.kept.append(parties)
        else:
            deal.kept.remove(parties)
        return deal

    def finish(self) -> dict[bytes, bytes | None]:
        """What to store, but for the supplements."""
        changes = self._changes
        for (contract, pot), deal in self._deals.items():
            changes[_deal_key(contract, pot)] = pack(_FIELDS(deal)) if deal.left or deal.has_failure else None
        for pair in self._pairs.values():
            changes[pair.key] = pack((pair.dealings, pair.experience))
        return changes

    def _restate(self, deal: Deal, performer: str, attested: bool) -> None:
        if deal.is_unsettled:
            self.supplement(deal.performer, "seller").add_unsettled(deal.funded, -1)
        deal.performer, deal.attested = performer, attested
        if deal.is_unsettled:
            self.supplement(performer, "seller").add_unsettled(deal.funded, 1)

    def _credit(
        self, deal: Deal, account: str, role: str, counterparty: str, category: str, sign: int
    ) -> Supplement:
        """The band is that of what was spent, or a dear order that is mostly refunded would vouch for dear ones."""
        supplement, experience = (
            self.supplement(account, role),
            self.pair(account, role, counterparty).experience,
        )
        supplement.add_experience(experience, category, self._band_of(deal.spent), sign * deal.spent, 0)
        return supplement

    def _refer(self, supplement: Supplement, time: int, role: str, counterparty: str) -> None:
        season = time // SEASON
        if self._last_references.get((counterparty, role)) != season:
            self._last_references[counterparty, role] = season
            key = LAST_REFERENCE + subject(counterparty, role)
            if self._read(key) != pack(season):
                self._changes[key] = pack(season)
                supplement.add_reference(time)
