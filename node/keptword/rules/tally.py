"""Folds events into the leaves under `trust_root`.

The root depends on the events alone, so a node can fold it again without running a contract. What no validator signs,
such as the history of marks and the forecast, is folded beside it by an `Observer`.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from keptword.protocol import trie
from keptword.protocol.genesis import BUILT_INS, Genesis
from keptword.protocol.summary import Result
from keptword.rules.deals import SUPPLEMENT, Deal, Deals
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Held, MarkStatus, Obligation, Paid
from keptword.rules.packing import pack, unpack
from keptword.rules.record import Segment
from keptword.rules.standing import Standing, address_key, name_key, standing_key
from keptword.rules.subjects import Subject, subject
from keptword.rules.supplement import Supplement

STANDING, EPOCH, TRIE = b"zl", b"ze", b"zt"
"""Where the leaves and what they are made from are stored. These keys are not hashed."""
NEXT_EPOCH, FAILED_MARK = b"zn", b"zx"
"""What a correction needs: the epoch that follows a closed one, and the built-in contracts' failed marks. They are kept
under all rules, as a mark may be corrected after an upgrade."""
UNSIGNED = b"zQ"
"""How many lists of accounts there are whose supplement is not yet under `trust_root`; with a number, one list."""

Peek = Callable[[str, str], Standing]


def load_standing(read: Read, account: str, role: str) -> Standing:
    leaf = read(STANDING + subject(account, role))
    return Standing() if leaf is None else Standing.decode(leaf)


class FailedMark(NamedTuple):
    """A mark that was given as failed, as it stands now."""

    account: str
    counterparty: str
    category: str
    band: int
    amount: int
    marked_at: int
    status: MarkStatus = "failed"
    made_partner: bool = False
    """Whether its correction to kept is what made the counterparty a partner in this segment."""

    @classmethod
    def of(cls, mark: Feedback, time: int) -> Self:
        return cls(
            mark["account"], mark["counterparty"], mark["category"], mark["band"], mark["amount"], time
        )


def failed_mark_key(contract: str, pot: str, role: str) -> bytes:
    return FAILED_MARK + f"{contract}\0{role}\0{pot}".encode()


class Observer(Protocol):
    """Is told of each event that counts, once the standing has taken it in."""

    def marked(
        self, where: bytes, time: int, contract: str, mark: Feedback, standing: Standing, deal: Deal
    ) -> None:
        """`where` is the result's position, and then the event's number in two bytes."""

    def opened(self, time: int, order: dict[str, Any], deal: Deal, peek: Peek) -> None: ...

    def signalled(self, time: int, change: Obligation, deal: Deal) -> None:
        """The seller has performed, missed its deadline, or been given a new one after missing it."""

    def corrected(self, where: bytes, time: int, contract: str, change: Correction, deal: Deal) -> None: ...

    def settled(self, time: int, contract: str, deal: Deal, peek: Peek) -> None:
        """The pot has just become empty."""

    def vouched(self, time: int, orders: int, kept: int) -> None:
        """The admins have approved an import with these totals."""

    def imported(self, seller: str, time: int, kept: bool, price: int, segment: Segment) -> None: ...

    def touched(self, subjects: set[Subject]) -> None:
        """At the end of a block, before its deals are stored: whose leaves it may have changed."""


class TallyView(Protocol):
    """What a running block may read of the tally, as it stands after the block's last result."""

    def visits(self) -> tuple[int, int]:
        """How many accounts the block has changed, and how many segments of pairs of parties it has gone through."""

    def peek(self, account: str, role: str) -> Standing: ...

    def failed_mark(self, contract: str, pot: str, role: str) -> FailedMark | None: ...


class Tally:
    """One block's changes. Contracts read their counts from it, and the tree is updated once, at the end."""

    _HANDLERS: ClassVar[dict[str, str]] = {
        "feedback": "_feedback",
        "obligation": "_obligation",
        "held": "_held",
        "paid": "_paid",
        "opened": "_opened",
        "handover": "_handover",
        "disputed": "_disputed",
        "member_added": "_alias",
        "key_replaced": "_alias",
    }
    """The method for each kind of event that counts. It takes the event's place, time, contract and data."""

    def __init__(self, read: Read, genesis: Genesis, observer: Observer) -> None:
        self._read = read
        self._epoch_seconds = genesis.epoch_seconds
        self._observer = observer
        self._deals = Deals(read, genesis)
        self._touched: dict[Subject, Standing] = {}
        self._newcomers: list[Subject] = []
        self._leaves: dict[bytes, bytes] = {}
        self._changes: dict[bytes, bytes | None] = {}

    def visits(self) -> tuple[int, int]:
        return len(self._touched), self._deals.segments_visited

    def peek(self, account: str, role: str) -> Standing:
        return self._touched.get((account, role)) or load_standing(self._read, account, role)

    def failed_mark(self, contract: str, pot: str, role: str) -> FailedMark | None:
        stored = self._get(failed_mark_key(contract, pot, role))
        return None if stored is None else FailedMark(*unpack(stored))

    def apply(self, position: bytes, result: Result) -> None:
        handlers = self._HANDLERS
        for number, (contract, kind, data) in enumerate(result.events):
            if kind in handlers:
                getattr(self, handlers[kind])(
                    position + number.to_bytes(2), result.market_time, contract, data
                )

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        """The new `trust_root`, given the old one, and what to store."""
        changes, leaves = self._changes, self._leaves
        for (account, role), standing in self._touched.items():
            changes[STANDING + subject(account, role)] = leaves[standing_key(account, role)] = (
                standing.encode()
            )
        self._observer.touched(self._touched.keys() | self._deals.supplements.keys())
        changes |= self._deals.finish()
        supplements = {key: supplement.encode() for key, supplement in self._deals.supplements.items()}
        changes |= {SUPPLEMENT + subject(*key): leaf for key, leaf in supplements.items()}
        self._sign(supplements)
        if leaves:
            root, nodes = trie.update(lambda path: self._read(TRIE + path.encode()), leaves)
            changes.update({TRIE + path.encode(): node for path, node in nodes.items()})
        return root, changes

    def _sign(self, supplements: dict[Subject, bytes]) -> None:
        """Rules 1 have no place for these in the tree, so they only note whose there are."""
        if self._newcomers:
            lists = unpack(self._read(UNSIGNED) or pack(0))
            self._changes[UNSIGNED + lists.to_bytes(8)] = pack(self._newcomers)
            self._changes[UNSIGNED] = pack(lists + 1)

    def _get(self, key: bytes) -> bytes | None:
        return self._changes.get(key) or self._read(key)

    def _alias(self, where: bytes, time: int, contract: str, member: dict[str, str]) -> None:
        if contract == "members":
            address = bytes.fromhex(member["address"])
            self._leaves[address_key(member.get("key", member["address"]))] = address
            if "name" in member:
                self._leaves[name_key(member["name"])] = address

    def _held(self, where: bytes, time: int, contract: str, held: Held) -> None:
        self._deals.held(contract, held)

    def _opened(self, where: bytes, time: int, contract: str, order: dict[str, Any]) -> None:
        if contract == "escrow" and (deal := self._deals.funded(contract, order.get("order"))):
            self._observer.opened(time, order, deal, self.peek)

    def _handover(self, where: bytes, time: int, contract: str, step: dict[str, Any]) -> None:
        if contract == "escrow":
            self._deals.attest(contract, step.get("order"), True)

    def _disputed(self, where: bytes, time: int, contract: str, step: dict[str, Any]) -> None:
        if contract == "escrow":
            self._deals.attest(contract, step.get("order"), False)

    def _paid(self, where: bytes, time: int, contract: str, payment: Paid) -> None:
        if payment["fee"]:
            self._touch(payment["to"], "seller").record.fees_paid += payment["fee"]
        deal = self._deals.paid(time, contract, payment)
        if not deal.left:
            self._observer.settled(time, contract, deal, self.peek)

    def _touch(self, account: str, role: str) -> Standing:
        standing = self._touched.get((account, role))
        if standing is None:
            leaf = self._read(STANDING + subject(account, role))
            standing = self._touched[account, role] = Standing() if leaf is None else Standing.decode(leaf)
            if leaf is None:
                # An account has both leaves or neither.
                self._deals.supplements.setdefault((account, role), Supplement())
                self._newcomers.append((account, role))
        return standing

    def _feedback(self, where: bytes, time: int, contract: str, mark: Feedback) -> None:
        role, category, band, kept = mark["role"], mark["category"], mark["band"], mark["kept"]
        standing, changes = self._touch(mark["account"], role), self._changes
        pair = self._deals.pair(mark["account"], role, mark["counterparty"])
        dealings = standing.record.add_outcome(category, band, kept, pair.dealings)
        if dealings is not None:
            pair.dealings = dealings
        if closed := standing.count_in_epoch(time // self._epoch_seconds, (category, band), kept):
            who = subject(mark["account"], role)
            changes[EPOCH + who + closed.number.to_bytes(8)] = closed.encode()
            changes[NEXT_EPOCH + who + closed.number.to_bytes(8)] = pack(standing.newest.number)
        if not kept and contract in BUILT_INS:
            changes[failed_mark_key(contract, mark["pot"], role)] = pack(FailedMark.of(mark, time))
        self._observer.marked(where, time, contract, mark, standing, self._deals.marked(contract, mark, kept))

    def _obligation(self, where: bytes, time: int, contract: str, change: Obligation) -> None:
        standing = self._touch(change["seller"], "seller")
        standing.record.move_obligation(change["amount"], change["from"], change["to"])
        if change["to"] == "called_off":
            standing.call_offs += 1
            self._touch(change["buyer"], "buyer").call_offs += 1
        self._deals.obliged(contract, change)
        if change["to"] in ("met", "overdue") or (change["from"], change["to"]) == ("overdue", "open"):
            self._observer.signalled(time, change, self._deals.deal(contract, change["pot"]))
