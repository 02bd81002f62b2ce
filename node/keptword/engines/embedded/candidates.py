"""Blocks on their way into the ledger. Whether proposed or fetched, each is loaded once and executed once."""

from keptword.engines.embedded.messages import Block
from keptword.engines.embedded.ports import World
from keptword.ledger.outcome import Outcome
from keptword.protocol.certificate import Header, hash_txs
from keptword.protocol.tx import Tx


class Candidate:
    def __init__(self, world: World, block: Block, outcome: Outcome | None = None) -> None:
        self.block = block
        self.hash = block.header.hash
        self.outcome = outcome
        self.loaded = outcome is not None
        self.problem: str | None = None
        self._world = world
        self._loading = self.loaded
        self._txs: list[Tx] | None = None

    def load(self) -> None:
        """Start checking the signatures, which does not need the parent to be committed."""
        if not self._loading:
            self._loading = True
            self._world.load(self.block.raws, self._on_loaded)

    def _on_loaded(self, txs: list[Tx] | None) -> None:
        self._txs = txs
        self.loaded = True

    def judge(self) -> Outcome | None:
        """What the loaded block does on top of our tip. If it is invalid: None, and `problem` says why."""
        if self.outcome is None and self.problem is None:
            self.problem = self._execute()
        return self.outcome

    def _execute(self) -> str | None:
        ledger, header = self._world.ledger, self.block.header
        tip = ledger.tip
        if header[:3] != (ledger.genesis.hash, tip.height + 1, tip.block_hash):
            return "it does not follow our last block"
        if header.time_ms <= tip.time_ms:
            return "its time is not after its parent's"
        if self._txs is None:
            return "it holds a malformed or forged transaction"
        outcome = ledger.execute(header.time_ms, self._txs)
        if len(outcome.txs) != len(self._txs):
            return "it holds a transaction that may not be included"
        if outcome.app_hash != header.app_hash:
            return f"its app hash is {header.app_hash.hex()}, and we computed {outcome.app_hash.hex()}"
        self.outcome = outcome
        return None


def next_block_time_ms(world: World) -> int:
    return max(world.clock.now_ms(), world.ledger.tip.time_ms + 1)


def build(world: World) -> Candidate:
    """A fresh block from the mempool."""
    ledger = world.ledger
    outcome = world.propose(next_block_time_ms(world))
    raws = tuple(tx.raw for tx in outcome.txs)
    header = Header(
        ledger.genesis.hash,
        outcome.height,
        ledger.tip.block_hash,
        outcome.time_ms,
        hash_txs(raws),
        outcome.app_hash,
    )
    return Candidate(world, Block(header, raws), outcome)
