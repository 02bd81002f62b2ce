"""Whether this node is known to be current, and if not, why.

An idle chain makes no blocks, so the age of the newest says nothing. But a block needs a quorum. So we are current if
the validators that are level with us leave too little power for the rest to have made one without them. A validator
counts only while it votes: one that has lost its disk does not know what it helped to decide.
"""

from collections.abc import Mapping

from keptword.engines.embedded.catchup import MAX_HEALTHY_LAG
from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.ports import World
from keptword.node.engine import NotReady
from keptword.protocol.validators import quorum

LEVEL_FOR_MS = 5000
"""How long a peer's word lasts. On a busy chain a peer is often a block ahead, so our own commits renew it too."""


def not_ready(world: World, driver: Driver, unreachable: Mapping[str, str]) -> NotReady | None:
    peers, tip = driver.peers, world.ledger.tip.height
    if doubt := world.clock.doubt():
        return NotReady("clock", doubt)
    if driver.catchup.behind:
        return _behind(tip)
    if not peers.admitted(peers.address):
        return NotReady(
            "not_admitted",
            f"as of block {tip}, this node's key is neither a validator's nor an observer's, so the others send it "
            "no blocks. The admins can admit it with `keptword observers add`",
        )
    level = [peer for peer in peers.validators() if _is_level(world, driver, peer)]
    witnesses = [peer for peer in level if (status := peers.statuses[peer]) and status.voting]
    total = sum(peers.powers.values())
    power = sum(peers.powers[peer] for peer in witnesses) + (
        peers.powers[peers.address] if driver.height else 0
    )
    needed = total - quorum(world.ledger.validators) + 1
    if power >= needed and (level or power == total):
        return None
    if any(peers.height_of(peer) > tip for peer in peers.validators()):
        return _behind(tip)
    if peers.address in peers.powers and not driver.height:
        return NotReady("not_voting", why_not_voting(driver))
    causes = "".join(f". {url}: {problem}" for url, problem in [*unreachable.items()][:3])
    return NotReady(
        "isolated",
        f"this node hears {len(witnesses)} other voting validators, too few to know that block {tip} is the newest. "
        f"Check that the others run, and that peers.txt lists them{causes}",
    )


def why_not_voting(driver: Driver) -> str:
    if len(driver.peers.powers) > 1:
        return (
            "this validator has no record of its latest votes, and will not vote until a quorum of others shows that "
            "it is safe. Start them; if they can never be a quorum, see `--signed-up-to`"
        )
    return (
        "this validator may have signed blocks that it no longer has, and will not sign others in their place. Start a "
        "node that has the chain, and list it in peers.txt. If there is none, restore the newest backup, and start "
        "once with `--signed-up-to` and its height (0 for a new chain, or without a backup), which gives up any later "
        "blocks"
    )


def level_observers(world: World, driver: Driver) -> list[str]:
    peers, oldest = driver.peers, world.ledger.tip.height - MAX_HEALTHY_LAG
    return [
        peer
        for peer in peers.statuses
        if peer not in peers.powers and peers.height_of(peer) >= max(0, oldest)
    ]


def _is_level(world: World, driver: Driver, peer: str) -> bool:
    moments = [at_ms for at_ms in (driver.peers.level_ms.get(peer), driver.committed_ms) if at_ms is not None]
    near = 0 <= driver.peers.height_of(peer) <= world.ledger.tip.height + MAX_HEALTHY_LAG
    return near and any(world.steady_ms() - at_ms < LEVEL_FOR_MS for at_ms in moments)


def _behind(tip: int) -> NotReady:
    return NotReady(
        "behind", f"this node is at block {tip}, and its peers have later ones that it has yet to fetch"
    )
