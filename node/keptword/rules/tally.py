"""Folds events into the leaves under `trust_root`.

The root depends on the events alone, so a node can fold it again without running a contract. What no validator signs,
such as the history of marks and the forecast, is folded beside it by an `Observer`.
"""

from typing import Any, Protocol

from keptword.protocol import trie
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Result
from keptword.rules.draft import Read
from keptword.rules.standing import Standing, address_key, name_key, standing_key

STANDING, EPOCH, DEALINGS, TRIE = b"zl", b"ze", b"zd", b"zt"
"""Where the leaves and what they are made from are stored. These keys are not hashed."""


def subject(account: str, role: str) -> bytes:
    """The roles differ in their first letters."""
    return role[0].encode() + bytes.fromhex(account)


def load_standing(read: Read, account: str, role: str) -> Standing:
    leaf = read(STANDING + subject(account, role))
    return Standing() if leaf is None else Standing.decode(leaf)


class Observer(Protocol):
    """Is told of each event that counts, once the standing has taken it in."""

    def marked(
        self, where: bytes, time: int, contract: str, mark: dict[str, Any], standing: Standing
    ) -> None:
        """`where` is the result's position, and then the event's number in two bytes."""

    def obliged(self, time: int, change: dict[str, Any], standing: Standing) -> None: ...


class Tally:
    """One block's changes. Contracts read their counts from it, and the tree is updated once, at the end."""

    def __init__(self, read: Read, epoch_seconds: int, observer: Observer) -> None:
        self._read = read
        self._epoch_seconds = epoch_seconds
        self._observer = observer
        self._touched: dict[tuple[str, str], Standing] = {}
        self._leaves: dict[bytes, bytes] = {}
        self._changes: dict[bytes, bytes | None] = {}

    def peek(self, account: str, role: str) -> Standing:
        return self._touched.get((account, role)) or load_standing(self._read, account, role)

    def apply(self, position: bytes, result: Result) -> None:
        for number, (contract, kind, data) in enumerate(result.events):
            if kind == "feedback":
                self._feedback(position + number.to_bytes(2), result.market_time, contract, data)
            elif kind == "obligation":
                self._obligation(result.market_time, data)
            elif kind == "paid":
                if data["fee"]:
                    self._touch(data["to"], "seller").record.fees_paid += data["fee"]
            elif contract == "members" and kind in ("member_added", "key_replaced"):
                address = bytes.fromhex(data["address"])
                self._leaves[address_key(data.get("key", data["address"]))] = address
                if kind == "member_added":
                    self._leaves[name_key(data["name"])] = address

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        """The new `trust_root`, given the old one, and what to store."""
        changes, leaves = self._changes, self._leaves
        for (account, role), standing in self._touched.items():
            changes[STANDING + subject(account, role)] = leaves[standing_key(account, role)] = (
                standing.encode()
            )
        if leaves:
            root, nodes = trie.update(lambda path: self._read(TRIE + path.encode()), leaves)
            changes.update({TRIE + path.encode(): node for path, node in nodes.items()})
        return root, changes

    def _touch(self, account: str, role: str) -> Standing:
        standing = self._touched.get((account, role))
        if standing is None:
            standing = self._touched[account, role] = load_standing(self._read, account, role)
        return standing

    def _feedback(self, where: bytes, time: int, contract: str, mark: dict[str, Any]) -> None:
        role, category, band, kept = mark["role"], mark["category"], mark["band"], mark["kept"]
        standing, changes = self._touch(mark["account"], role), self._changes
        who = subject(mark["account"], role)
        pair = DEALINGS + who + bytes.fromhex(mark["counterparty"])
        before = (changes.get(pair) or self._read(pair)) if standing.record.counterparties else None
        dealings = standing.record.add_outcome(
            category, band, kept, None if before is None else unpack(before)
        )
        if dealings is not None:
            changes[pair] = pack(dealings)
        if closed := standing.count_in_epoch(time // self._epoch_seconds, (category, band), kept):
            changes[EPOCH + who + closed.number.to_bytes(8)] = closed.encode()
        self._observer.marked(where, time, contract, mark, standing)

    def _obligation(self, time: int, change: dict[str, Any]) -> None:
        standing = self._touch(change["seller"], "seller")
        standing.record.move_obligation(change["amount"], change["from"], change["to"])
        if change["to"] == "called_off":
            standing.call_offs += 1
            self._touch(change["buyer"], "buyer").call_offs += 1
        self._observer.obliged(time, change, standing)
