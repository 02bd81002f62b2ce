"""Folds feedback into counts, history, forecast state and the `trust_root`."""

from typing import Any

from keptword.projections.position import Read
from keptword.projections.standing import Standing, address_key, name_key, standing_key
from keptword.protocol import trie
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Result
from keptword.trust.forecast import Form

STANDING = b"zl"
"""Role and account, to `[leaf, form]`. A form holds floats, so it stays outside the leaf."""
EPOCH, HISTORY, DEALINGS, SELLS, MARKET_FORM, TRIE = b"ze", b"zh", b"zd", b"zc", b"zm", b"zt"
MARKS = b"zb"
"""A height, to that block's marks. An account's history only points here and holds what a filter needs, because
LevelDB keeps rewriting keys that arrive out of order."""


def subject(account: str, role: str) -> bytes:
    """The roles differ in their first letters."""
    return role[0].encode() + bytes.fromhex(account)


def load_standing(read: Read, account: str, role: str) -> tuple[Standing, Form]:
    stored = read(STANDING + subject(account, role))
    if stored is None:
        return Standing(), Form()
    leaf, form = unpack(stored)
    return Standing.decode(leaf), Form.from_wire(form)


def load_market_form(read: Read, role: str) -> Form:
    stored = read(MARKET_FORM + role.encode())
    return Form() if stored is None else Form.from_wire(unpack(stored))


class ReputationFold:
    """One block's changes. Contracts read their counts from it, and the tree is updated once, at the end."""

    def __init__(self, read: Read, epoch_seconds: int, height: int) -> None:
        self._read = read
        self._epoch_seconds = epoch_seconds
        self._height = height
        self._touched: dict[tuple[str, str], tuple[Standing, Form]] = {}
        self._markets: dict[str, Form] = {}
        self._marks: list[bytes] = []
        self._aliases: dict[bytes, bytes] = {}
        self._changes: dict[bytes, bytes | None] = {}

    def peek(self, account: str, role: str) -> Standing:
        return (self._touched.get((account, role)) or load_standing(self._read, account, role))[0]

    def apply(self, position: bytes, result: Result) -> None:
        for number, (contract, kind, data) in enumerate(result.events):
            if kind == "feedback":
                self._feedback(position + number.to_bytes(2), result.market_time, contract, data)
            elif kind == "obligation":
                self._obligation(result.market_time, data)
            elif kind == "paid":
                if data["fee"]:
                    self._touch(data["to"], "seller")[0].record.fees_paid += data["fee"]
            elif contract == "members" and kind in ("member_added", "key_replaced"):
                address = bytes.fromhex(data["address"])
                self._aliases[address_key(data.get("key", data["address"]))] = address
                if kind == "member_added":
                    self._aliases[name_key(data["name"])] = address

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        """The new `trust_root`, given the old one, and what to store."""
        changes, leaves = self._changes, self._aliases
        for (account, role), (standing, form) in self._touched.items():
            leaf = leaves[standing_key(account, role)] = standing.encode()
            changes[STANDING + subject(account, role)] = pack([leaf, form.to_wire()])
        for role, form in self._markets.items():
            changes[MARKET_FORM + role.encode()] = pack(form.to_wire())
        if self._marks:
            changes[MARKS + self._height.to_bytes(8)] = pack(self._marks)
        if leaves:
            root, nodes = trie.update(lambda path: self._read(TRIE + path.encode()), leaves)
            changes.update({TRIE + path.encode(): node for path, node in nodes.items()})
        return root, changes

    def _touch(self, account: str, role: str) -> tuple[Standing, Form]:
        touched = self._touched.get((account, role))
        if touched is None:
            touched = self._touched[account, role] = load_standing(self._read, account, role)
        return touched

    def _observe(self, account: str, role: str, time: int, kept: bool) -> None:
        standing, form = self._touch(account, role)
        if role not in self._markets:
            self._markets[role] = load_market_form(self._read, role)
        form.observe(time, kept, standing.record.open_orders)
        self._markets[role].observe(time, kept)

    def _feedback(self, where: bytes, time: int, contract: str, mark: dict[str, Any]) -> None:
        role, category, band, kept = mark["role"], mark["category"], mark["band"], mark["kept"]
        standing = self._touch(mark["account"], role)[0]
        changes, who, other = (
            self._changes,
            subject(mark["account"], role),
            bytes.fromhex(mark["counterparty"]),
        )
        if role == "seller" and (category, band) not in standing.record.segments:
            changes[SELLS + category.encode() + b"\0" + who[1:]] = b""
        pair = DEALINGS + who + other
        before = (changes.get(pair) or self._read(pair)) if standing.record.counterparties else None
        dealings = standing.record.add_outcome(
            category, band, kept, None if before is None else unpack(before)
        )
        if dealings is not None:
            changes[pair] = pack(dealings)
        if closed := standing.count_in_epoch(time // self._epoch_seconds, (category, band), kept):
            changes[EPOCH + who + closed.number.to_bytes(8)] = closed.encode()
        if not mark["foreseen"]:
            self._observe(mark["account"], role, time, kept)
        changes[HISTORY + who + where] = pack([category, band, kept, len(self._marks)])
        self._marks.append(pack([time, mark["reason"], mark["amount"], other, contract, mark["pot"]]))

    def _obligation(self, time: int, change: dict[str, Any]) -> None:
        standing = self._touch(change["seller"], "seller")[0]
        standing.record.move_obligation(change["amount"], change["from"], change["to"])
        if change["signal"] is not None:
            self._observe(change["seller"], "seller", time, change["signal"])
        if change["to"] == "called_off":
            standing.call_offs += 1
            self._touch(change["buyer"], "buyer")[0].call_offs += 1
