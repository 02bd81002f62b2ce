"""Gets a proposal to a validator that its proposer did not reach, without swamping a slow link.

A proposal holds a whole block, so it is pulled and not relayed. We ask only once a prevote shows that someone has it,
and we ask one peer at a time. We answer a peer again only when the last copy has had time to arrive. The second rule
must hold by itself, because validators of the first release ask everyone, several times a second.
"""

from collections.abc import Iterable
from typing import NamedTuple

from keptword.engines.embedded import timeouts
from keptword.engines.embedded.messages import Proposal, WantProposal
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World

PATIENCE_MS = 150


class Missing(NamedTuple):
    """A proposal that we lack and need."""

    round: int
    voters: list[str]
    """Those that prevoted for it. The honest among them hold it."""


class Exchange:
    """It lasts for one height."""

    def __init__(self, world: World, peers: Peers) -> None:
        self.ask_at_ms: int | None = None
        self._world = world
        self._peers = peers
        self._height = world.ledger.tip.height + 1
        self._asked_ms: dict[str, int] = {}
        self._arrives_ms: dict[tuple[str, bytes], int] = {}

    def ask(self, missing: Missing | None, expected_bytes: int) -> None:
        now_ms = self._world.steady_ms()
        if missing is None:
            self.ask_at_ms = None
            return
        if self.ask_at_ms is not None:
            if now_ms < self.ask_at_ms:
                return
            linked = self._peers.validators()
            # Without a link to an honest voter, only a validator that relayed its vote can help.
            untried = [peer for peer in linked if peer in missing.voters and peer not in self._asked_ms]
            if peer := min(untried or linked, key=lambda peer: self._asked_ms.get(peer, -1), default=None):
                self._asked_ms[peer] = now_ms
                self._peers.send([peer], WantProposal(self._height, missing.round))
        self.ask_at_ms = now_ms + PATIENCE_MS + timeouts.transfer_ms(expected_bytes) // 2

    def send(self, peers: Iterable[str], proposal: Proposal) -> None:
        now_ms, name = self._world.steady_ms(), proposal.signature
        self._arrives_ms = {copy: at_ms for copy, at_ms in self._arrives_ms.items() if at_ms > now_ms}
        due = [peer for peer in peers if (peer, name) not in self._arrives_ms]
        takes_ms = timeouts.transfer_ms(sum(map(len, proposal.block.raws)))
        for peer in due:
            # Gossip may be ahead of it on the link: the same transactions, or many more than one block takes.
            ahead_ms = max(takes_ms, self._peers.backlog_ms(peer))
            self._arrives_ms[peer, name] = now_ms + PATIENCE_MS + ahead_ms + takes_ms
        self._peers.send(due, proposal)

    def forget(self, peer: str) -> None:
        """The link has changed, so what was on its way is lost."""
        self._arrives_ms = {copy: at_ms for copy, at_ms in self._arrives_ms.items() if copy[0] != peer}
