"""What a block did, gathered as it runs."""

from collections.abc import Callable
from typing import NamedTuple

from keptword.errors import Refusal
from keptword.projections.fold import BlockFold
from keptword.protocol.summary import Result
from keptword.protocol.tx import Tx
from keptword.rules.packing import pack


class Verdict(NamedTuple):
    """A `Result` that says only whether it has events."""

    tx_id: bytes | None
    error: str | None
    gas: int
    market_time: int
    has_events: bool


def verdict_of(result: Result) -> Verdict:
    tx_id, error, gas, market_time, events = result
    return tuple.__new__(Verdict, (tx_id, error, gas, market_time, bool(events)))


class BlockResults:
    """Each result is encoded at once, and let go once it is folded, while it is still in the processor's cache."""

    def __init__(self, fold: BlockFold) -> None:
        self.fold = fold
        self.txs: list[Tx] = []
        self.refused: list[tuple[Tx, Refusal]] = []
        self.verdicts: list[Verdict] = []
        self.indexes: dict[bytes, int] = {}
        """The index of each transaction's result, by its id."""
        self.leaves: list[bytes] = []
        """The results, encoded."""
        self.details: list[tuple[int, str]] = []
        """Why a result failed, by its index. The words may differ between nodes, so they are never hashed."""
        self.compile_gas: dict[bytes, int] = {}
        """By its id, what compiling for each costly transaction counted against the block."""

    @property
    def results(self) -> list[Result]:
        """For users of `Chain.block`. A node does not call this, as it decodes them all anew."""
        return [*map(Result.decode, self.leaves)]

    def add(self, result: Result) -> None:
        if result.tx_id:
            self.indexes[result.tx_id] = len(self.leaves)
        self.fold.apply(result)
        self.verdicts.append(verdict_of(result))
        self.leaves.append(pack(result))

    def cost_of(self, tx: Tx) -> int:
        """How much of the block a costly transaction took, in gas."""
        return self.verdicts[self.indexes[tx.id]].gas + self.compile_gas.get(tx.id, 0)

    def explain(self, more: Callable[[Tx, str], str]) -> None:
        """Add to the detail of each failed transaction. `more` takes it and its error code."""
        txs = {self.indexes[tx.id]: tx for tx in self.txs} if self.details else {}
        self.details = [
            (index, detail + more(txs[index], self.verdicts[index].error or "") if index in txs else detail)
            for index, detail in self.details
        ]
