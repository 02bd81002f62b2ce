"""A seller's history from before the chain, which the admins have vouched for.

It is never part of the standing. The supplement holds its totals and its hash, so it is proved whole, and the block
of an ordinary order neither reads nor rewrites it.
"""

from dataclasses import dataclass, field
from typing import Self

from keptword.protocol.encoding import pack, unpack
from keptword.rules.draft import Read
from keptword.rules.record import Segment
from keptword.rules.standing import Epoch
from keptword.rules.subjects import subject
from keptword.rules.supplement import REFERENCES_A_WEEK, WEEK

IMPORTED = b"zI"
"""Where it is stored. This key is not hashed."""
MOST_CELLS = 20_000
"""Beyond so many, epochs are merged in pairs. That always ends, because a chain has fewer segments."""


@dataclass(slots=True)
class Imported:
    epochs: dict[int, Epoch] = field(default_factory=dict)
    stride: int = 1
    """How many epochs each entry stands for, from its own number on."""
    references: dict[int, int] = field(default_factory=dict)
    """By week, the kept orders that could have been references."""

    def add(self, time: int, epoch_seconds: int, segment: Segment, kept: bool) -> None:
        self._count(time // epoch_seconds, segment, 1, kept)
        if kept:
            self.references[time // WEEK] = min(self.references.get(time // WEEK, 0) + 1, REFERENCES_A_WEEK)

    def totals(self) -> tuple[int, int]:
        counts = [epoch.counts() for epoch in self.epochs.values()]
        return sum(n for n, _ in counts), sum(k for _, k in counts)

    def shrink(self) -> None:
        while sum(len(epoch.cells) for epoch in self.epochs.values()) > MOST_CELLS:
            finer, self.epochs, self.stride = self.epochs, {}, 2 * self.stride
            for number, epoch in finer.items():
                for segment, (n, k) in epoch.cells.items():
                    self._count(number, segment, n, k)

    def encode(self) -> bytes:
        epochs = [self.epochs[number].to_wire()[:2] for number in sorted(self.epochs)]
        return pack({"epochs": epochs, "stride": self.stride, "references": sorted(self.references.items())})

    @classmethod
    def decode(cls, data: bytes) -> Self:
        facts = unpack(data)
        epochs = {number: Epoch.from_wire([number, cells, b""]) for number, cells in facts["epochs"]}
        return cls(epochs, facts["stride"], dict(facts["references"]))

    def _count(self, number: int, segment: Segment, n: int, k: int) -> None:
        number -= number % self.stride
        if number not in self.epochs:
            self.epochs[number] = Epoch(number)
        cell = self.epochs[number].cells.setdefault(segment, [0, 0])
        cell[0] += n
        cell[1] += k


def load_imported(read: Read, account: str, role: str) -> Imported:
    stored = read(IMPORTED + subject(account, role))
    return Imported() if stored is None else Imported.decode(stored)
