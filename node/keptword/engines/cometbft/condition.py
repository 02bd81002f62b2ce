"""What CometBFT says of itself and of its peers, and what follows from that about the chain's height.

A peer's height is only its claim. So nothing here rests on the word of less than a third of the voting power, unless
the node hears too few validators, in which case it rests on a majority of the peers that its operator listed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from keptword.engines.clock import elapsed_ms
from keptword.engines.cometbft.moniker import newest_rules
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.protocol.cometbft import short_address
from keptword.protocol.validators import Validators, quorum

MAX_LAG_BLOCKS = 10
"""A node is current if it has the blocks that its peers had a moment ago, and lacks at most this many newer ones."""
_REFRESH_MS = 10_000


@dataclass(frozen=True)
class Condition:
    """The default stands for a CometBFT that does not answer."""

    node_id: str | None = None
    version: str | None = None
    in_consensus: bool = False
    """Whether it has left state sync and block sync, which it may do long before it is current."""
    peer_rules: Mapping[str, int] = field(default_factory=dict)
    """The newest rules that each connected peer can run, by id."""
    heights: Mapping[str, int] = field(default_factory=dict)
    """The last block of each peer, by id. A peer that is still syncing announces none."""
    seen_ms: int = 0
    """By `elapsed_ms`."""

    @property
    def peer_ids(self) -> Collection[str]:
        return self.peer_rules.keys()

    def heights_to_reach(self, earlier: "Condition") -> dict[str, int]:
        """Blocks reach the nodes at slightly different times, so we allow the time since `earlier` for them."""
        return {
            peer: max(min(height, earlier.heights.get(peer, height)), height - MAX_LAG_BLOCKS)
            for peer, height in self.heights.items()
        }


async def ask_condition(rpc: Rpc, earlier: Condition) -> Condition:
    """Only the heights change while all is well, so the rest is mostly carried over from `earlier`."""
    try:
        deciding = {
            peer["node_address"].partition("@")[0]: int(peer["peer_state"]["round_state"]["height"])
            for peer in (await rpc.call("dump_consensus_state"))["peers"] or ()
            if peer["peer_state"]
        }
        heights = {peer: height - 1 for peer, height in deciding.items() if height > 0}
        now_ms = elapsed_ms()
        settled = earlier.in_consensus and deciding.keys() == heights.keys() == earlier.peer_rules.keys()
        if settled and now_ms // _REFRESH_MS == earlier.seen_ms // _REFRESH_MS:
            return replace(earlier, heights=heights, seen_ms=now_ms)
        status, network = await rpc.call("status"), await rpc.call("net_info")
        peers = [peer["node_info"] for peer in network["peers"] or ()]
        return Condition(
            status["node_info"]["id"],
            status["node_info"]["version"],
            not status["sync_info"]["catching_up"],
            {peer["id"]: newest_rules(peer["moniker"]) for peer in peers},
            heights,
            now_ms,
        )
    except (RpcFailure, KeyError, TypeError, ValueError):
        return Condition()


class Witnesses(NamedTuple):
    """Peers whose word counts, with their weights by id, and the weight that it takes to be believed."""

    weights: Mapping[str, int]
    enough: int

    @classmethod
    def of_validators(cls, validators: Validators) -> "Witnesses":
        """Those without whom the rest are no quorum. They are also too many to be all faulty."""
        weights = {short_address(validator.key): validator.power for validator in validators}
        return cls(weights, sum(weights.values()) - quorum(validators) + 1)

    @classmethod
    def of_peers(cls, peer_ids: Collection[str]) -> "Witnesses":
        return cls(dict.fromkeys(peer_ids, 1), len(peer_ids) // 2 + 1)

    def lag(self, height: int, claims: Mapping[str, int]) -> int | None:
        """How many blocks they show a node at `height` to lack, or None if they do not settle it."""
        heard = sorted((claims[peer], weight) for peer, weight in self.weights.items() if peer in claims)
        ahead = 0
        for claim, weight in reversed(heard):
            ahead += weight
            if claim > height and ahead >= self.enough:
                return claim - height
        return 0 if sum(weight for claim, weight in heard if claim <= height) >= self.enough else None
