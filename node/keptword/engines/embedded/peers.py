"""The nodes that we have a link to, and what they last said of themselves."""

from collections.abc import Iterable

from keptword.engines.embedded.messages import Message, Status, encode_message
from keptword.engines.embedded.ports import World
from keptword.engines.embedded.timeouts import transfer_ms

MAX_PROPOSER_LAG = 2
MAX_BACKLOG_MS = 5000
"""A quick link carries more than the slowest one could, so without a cap its estimate would grow for ever."""


class Peers:
    def __init__(self, world: World, address: str) -> None:
        self.address = address
        self.statuses: dict[str, Status | None] = {}
        self.powers: dict[str, int] = {}
        self.level_ms: dict[str, int] = {}
        """When each linked peer last claimed no block that we lacked."""
        self._drained_ms: dict[str, int] = {}
        self._world = world
        self.refresh()

    def refresh(self) -> None:
        self.powers = {validator.key: validator.power for validator in self._world.ledger.validators}

    def on_status(self, peer: str, status: Status) -> None:
        self.statuses[peer] = status
        if status.height <= self._world.ledger.tip.height:
            self.level_ms[peer] = self._world.steady_ms()

    def forget(self, peer: str) -> None:
        self.statuses.pop(peer, None)
        self.level_ms.pop(peer, None)
        self._drained_ms.pop(peer, None)

    def admitted(self, key: str) -> bool:
        return key in self.powers or key in self._world.ledger.observers

    def validators(self) -> list[str]:
        return [peer for peer in self.statuses if peer in self.powers]

    def height_of(self, peer: str) -> int:
        status = self.statuses.get(peer)
        return status.height if status else -1

    def absent(self, key: str) -> bool:
        """Whether this validator is plainly in no position to propose."""
        if key not in self.statuses:
            return key != self.address
        status = self.statuses[key]
        behind = self._world.ledger.tip.height - MAX_PROPOSER_LAG
        return status is not None and (not status.voting or status.height < behind)

    def backlog_ms(self, peer: str) -> int:
        """How long the slowest link would still need for what we have sent to this peer."""
        return max(0, self._drained_ms.get(peer, 0) - self._world.steady_ms())

    def send(self, peers: Iterable[str], message: Message) -> None:
        data = b""
        for peer in peers:
            data = data or encode_message(message)
            if takes_ms := transfer_ms(len(data)):
                backlog_ms = min(self.backlog_ms(peer) + takes_ms, MAX_BACKLOG_MS)
                self._drained_ms[peer] = self._world.steady_ms() + backlog_ms
            self._world.send(peer, data)
