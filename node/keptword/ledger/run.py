"""What a block did, gathered as it runs."""

from typing import NamedTuple

from keptword.errors import Refusal
from keptword.projections.fold import BlockFold
from keptword.protocol.encoding import pack
from keptword.protocol.summary import Result
from keptword.protocol.tx import Tx


class Verdict(NamedTuple):
    """A result without its events."""

    tx_id: bytes | None
    error: str | None
    gas: int
    market_time: int
    has_events: bool

    @classmethod
    def of(cls, result: Result) -> "Verdict":
        tx_id, error, gas, market_time, events = result
        return cls(tx_id, error, gas, market_time, bool(events))


class Run:
    """Each result is folded, encoded and let go at once, while it is in the processor's cache."""

    def __init__(self, fold: BlockFold) -> None:
        self.fold = fold
        self.txs: list[Tx] = []
        self.refused: list[tuple[Tx, Refusal]] = []
        self.verdicts: list[Verdict] = []
        self.leaves: list[bytes] = []
        """The results, encoded."""
        self.details: list[tuple[int, str]] = []
        """Why a result failed, by its index. The words may differ between nodes, so they are never hashed."""

    @property
    def results(self) -> list[Result]:
        """Decoded anew each time."""
        return [*map(Result.decode, self.leaves)]

    def add(self, result: Result) -> None:
        self.fold.apply(result)
        self.verdicts.append(Verdict.of(result))
        self.leaves.append(pack(result))
