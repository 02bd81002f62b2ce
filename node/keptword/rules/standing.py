"""The leaves under `trust_root`. Clients import this to check proofs.

A standing is one leaf, so no segment can be left out of a proof. It holds the newest epoch with an outcome, and the
head of a hash chain through all the earlier ones, so no epoch can be left out either.
"""

from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, Self

from keptword.protocol.encoding import pack, unpack
from keptword.rules.record import Record, Segment


def standing_key(account: str, role: str) -> bytes:
    return f"{role}/{account}".encode()


def name_key(name: str) -> bytes:
    """Its value is the 32 bytes of the address that bears the name."""
    return f"name/{name}".encode()


def address_key(address_or_key: str) -> bytes:
    """Its value is the 32 bytes of the member's address. Every address and replacement key has one."""
    return f"key/{address_or_key}".encode()


@dataclass(slots=True)
class Epoch:
    number: int = 0
    cells: dict[Segment, list[int]] = field(default_factory=dict)
    """`[n, k]` within this epoch."""
    earlier: bytes = b""
    """The hash of the encoding of the last earlier epoch that has an outcome. Empty if there is none."""

    def counts(self, category: str | None = None, band: int | None = None) -> tuple[int, int]:
        matching = [
            cell for (c, b), cell in self.cells.items() if category in (None, c) and band in (None, b)
        ]
        return sum(cell[0] for cell in matching), sum(cell[1] for cell in matching)

    def to_wire(self) -> list[Any]:
        return [
            self.number,
            [[*segment, *cell] for segment, cell in sorted(self.cells.items())],
            self.earlier,
        ]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        return cls(wire[0], {(row[0], row[1]): row[2:] for row in wire[1]}, wire[2])

    def encode(self) -> bytes:
        return pack(self.to_wire())

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls.from_wire(unpack(data))


@dataclass(slots=True)
class Standing:
    record: Record = field(default_factory=Record)
    call_offs: int = 0
    newest: Epoch = field(default_factory=Epoch)

    def count_in_epoch(self, number: int, segment: Segment, kept: bool) -> Epoch | None:
        """Add an outcome. Returns the epoch that this closes, if it closes one."""
        closed = self.newest if number != self.newest.number and self.newest.cells else None
        if closed:
            self.newest = Epoch(earlier=sha256(closed.encode()).digest())
        self.newest.number = number
        cell = self.newest.cells.setdefault(segment, [0, 0])
        cell[0] += 1
        cell[1] += kept
        return closed

    def encode(self) -> bytes:
        return pack([self.record.to_wire(), self.call_offs, self.newest.to_wire()])

    @classmethod
    def decode(cls, leaf: bytes) -> Self:
        record, call_offs, newest = unpack(leaf)
        return cls(Record.from_wire(record), call_offs, Epoch.from_wire(newest))
