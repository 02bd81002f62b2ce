"""All that the driver needs from the world. A node supplies real ones, and the simulator fake ones."""

from collections.abc import Callable, Sequence
from typing import Protocol

from keptword.engines.clock import ClockWatch
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.node.mempool import Mempool
from keptword.protocol.tx import Tx


class World(Protocol):
    @property
    def ledger(self) -> Ledger: ...

    @property
    def mempool(self) -> Mempool: ...

    @property
    def clock(self) -> ClockWatch:
        """Unix time, for block times only."""

    def steady_ms(self) -> int:
        """A clock that never goes back, for timeouts."""

    def nonce(self) -> bytes:
        """Sixteen random bytes."""

    def send(self, peer: str, data: bytes) -> None:
        """Never waits, and may lose the message."""

    def expel(self, peer: str, reason: str) -> None:
        """Stop listening for a while to a peer that sent what no honest node would."""

    def load(self, raws: Sequence[bytes], done: Callable[[list[Tx] | None], None]) -> None:
        """Decode a block's transactions and check their signatures. `done` gets None if any is bad."""

    def relay(self, batches: Sequence[Sequence[bytes]], done: Callable[[], None]) -> None:
        """Offer a peer's transactions to the mempool, in the order of the calls."""

    def propose(self, time_ms: int) -> Outcome: ...

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes) -> None: ...
