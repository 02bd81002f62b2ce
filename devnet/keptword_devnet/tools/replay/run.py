"""One replay from start to end: find or start the devnet, plan, send, and read back the result."""

import fcntl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from keptword.client.clients import Client
from keptword.client.errors import NotFinal, Unavailable
from keptword.client.home import devnet_tokens
from keptword.errors import KeptwordError, Refusal
from keptword.protocol.genesis import DEFAULT_WINDOWS
from keptword.protocol.keys import Key
from keptword.protocol.tx import MAX_BATCH, Tx
from keptword_devnet.launcher import Devnet
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.model import DAY, DEFAULT_CATEGORY
from keptword_devnet.tools.history.problems import counted
from keptword_devnet.tools.replay import survey
from keptword_devnet.tools.replay.cast import AdminCall, Keys
from keptword_devnet.tools.replay.deals import Adjustment, Deal, make_deals
from keptword_devnet.tools.replay.plan import FRESH_START, ChainState, check_fits, make_plan
from keptword_devnet.tools.replay.progress import Progress
from keptword_devnet.tools.replay.schedule import Step
from keptword_devnet.tools.replay.signing import Signer, took_effect
from keptword_devnet.tools.replay.survey import SellerResult

_STEP_BATCH = MAX_BATCH // 2
_SETUP_BATCH = 12
"""Two batches must fit in one request, and a set-up call carries up to 200 members."""
_TIMEOUT_S = 120


@dataclass(frozen=True)
class Outcome:
    chain_id: str
    url: str
    already_replayed: int
    transactions: int
    shift_seconds: int
    market_time: int
    held: int
    sellers: list[SellerResult]
    adjustments: list[Adjustment]
    notes: list[str]


def replay_orders(
    orders: Sequence[OrderRow], net: Devnet, nodes: Sequence[str], may_shift: bool, progress: Progress
) -> Outcome:
    """`nodes` are the URLs to send to; without any, all of the devnet's."""
    deals, adjustments = make_deals(orders, net.genesis.windows if net.exists() else DEFAULT_WINDOWS)
    _bring_up(net, deals, bool(nodes), progress)
    genesis, admin = net.genesis, net.admin
    keys = Keys(admin, genesis.chain_id)
    urls, tokens = list(nodes) or net.urls, devnet_tokens(net.home)
    with (
        _alone(net),
        _resumable(),
        Client(urls, genesis=genesis, timeout_s=_TIMEOUT_S, token=tokens) as client,
    ):
        progress("Planning", 0, 0)
        client.get("/v1/status", min_height=survey.wait_until_quiet(net.urls, genesis, net.token))
        notes = _pin_clock(client, admin, may_shift)
        chain = survey.chain_state(client, genesis, deals, keys, progress)
        plan = make_plan(deals, chain, keys, may_shift)
        signer = Signer(genesis.chain_id, admin, keys, plan.order_ids)
        _send(client, signer, plan.setup, _SETUP_BATCH, "Admitting members", progress)
        too_late = _send(client, signer, plan.steps, _STEP_BATCH, "Sending transactions", progress)
        notes += plan.notes
        if too_late:
            notes.append(
                f"{counted(too_late, 'report')} of shipping or delivery came after the grace period, "
                "when the buyer had been refunded."
            )
        return Outcome(
            chain_id=genesis.chain_id,
            url=urls[0],
            already_replayed=len(plan.order_ids),
            transactions=len(plan.setup) + len(plan.steps),
            shift_seconds=plan.shift_seconds,
            market_time=client.status()["market_time"],
            held=client.get("/v1/supply")["held"],
            sellers=survey.seller_results(client, {keys[deal.seller].address for deal in deals}),
            adjustments=adjustments,
            notes=notes,
        )


def _bring_up(net: Devnet, deals: Sequence[Deal], node_chosen: bool, progress: Progress) -> None:
    check_fits(
        deals,
        ChainState(0, DEFAULT_WINDOWS, frozenset([DEFAULT_CATEGORY])),
        sum(deal.price for deal in deals),
    )
    if net.exists():
        if not net.running():
            progress("Resuming the devnet", 0, 0)
            net.up()
        if not net.has_quorum():
            raise Refusal(
                "no_quorum", "too few validators are running to make a block; run `keptword devnet up`"
            )
    elif node_chosen:
        raise Refusal(
            "no_devnet", f"a replay needs the admin's key, and {net.home} holds no devnet; set KEPTWORD_HOME"
        )
    else:
        progress("Starting a devnet", 0, 0)
        net.up(port=0, clock=min(deal.opened_at for deal in deals) // DAY * DAY)


def _pin_clock(client: Client, admin: Key, may_shift: bool) -> list[str]:
    """A running clock would let deadlines pass while the orders are on their way."""
    if client.get("/v1/status")["pinned_clock"]:
        return []
    if not may_shift:
        raise Refusal(
            "clock_is_live",
            "this devnet's clock shows the present and runs by itself. Add --shift to stop it for good and move "
            f"the history forward to it, or {FRESH_START}",
        )
    client.call(admin, "clock", "pin", {})
    return ["The devnet's clock is now pinned: it moves only with `keptword devnet warp` or a replay."]


@contextmanager
def _alone(net: Devnet) -> Iterator[None]:
    """Two replays would move the clock under each other. The lock ends with the process, however it ends."""
    with (net.home / "genesis.json").open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Refusal(
                "replay_running", "another replay is using this devnet; wait until it ends"
            ) from None
        yield


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except (Unavailable, NotFinal) as error:
        raise KeptwordError(
            error.code,
            "the devnet stopped answering or making blocks. Run `keptword devnet up` and then this command "
            "again, which goes on where it stopped",
        ) from None


def _send(
    client: Client,
    signer: Signer,
    steps: Sequence[Step | AdminCall],
    size: int,
    stage: str,
    progress: Progress,
) -> int:
    """Return how many reports came too late.

    Two batches are under way, so that the nodes check one while they run the other. Each request that brings a
    new batch starts with the one before. So whichever node takes it has every step that is not final yet, and
    the chain always holds a prefix of the plan, even if a node dies with what it took.
    """

    def sign(start: int) -> list[Tx]:
        return [signer.sign(step) for step in steps[start : start + size]]

    too_late, running, following = 0, sign(0), sign(size)
    for start in range(0, len(steps), size):
        progress(stage, start, len(steps))
        client.send_batch([*running, *following], wait=False, events=False)
        upcoming = sign(start + 2 * size)
        receipts = client.send_batch(running, events=False)
        too_late += [*map(took_effect, steps[start : start + size], receipts)].count(False)
        running, following = following, upcoming
    if steps:
        progress(stage, len(steps), len(steps))
    return too_late
