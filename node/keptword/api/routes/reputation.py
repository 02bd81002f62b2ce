"""One account's reputation."""

from bisect import bisect_left
from collections.abc import AsyncIterator
from typing import Any, cast

from keptword.answers.fields import Role
from keptword.answers.proofs import ProofEnvelope
from keptword.answers.reputation import (
    EpochRow,
    Epochs,
    History,
    Laplace,
    Mark,
    Prediction,
    Reputation,
    Segments,
    TrackRecord,
)
from keptword.answers.reputation import Segment as SegmentRow
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT, Parameter
from keptword.api.routes.accounts import ACCOUNT
from keptword.api.routes.blocks import stored_block
from keptword.api.routes.filters import FILTERS, ROLE, question_from
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.projections.position import POSITION_BYTES, position_key
from keptword.projections.scores import (
    Counts,
    Question,
    add_by_epoch,
    add_by_segment,
    counts_in_range,
    included_epochs,
    laplace_scores,
    prediction_scores,
    score,
    segment_scores,
)
from keptword.rules.record import Segment
from keptword.rules.standing import Epoch
from keptword.trust.discount import MAX_EPOCHS, SCHEMES, parse_weights
from keptword.trust.guarded import METHOD
from keptword.trust.market import LASTING_RATE, MODELS, RECENT_RATE
from keptword.trust.prediction import MAX_ORDERS
from keptword.trust.scores import Outlook, forecast_of

MAX_EPOCHS_READ = 5000
HISTORY_SCANS = 10

routes = Routes("Reputation")
WEIGHTS = Parameter(
    "weights",
    "One for each epoch, oldest first. The last is that of `to_epoch`, or else of the current epoch.",
    {"type": "array", "items": {"type": "number", "minimum": 0}, "minItems": 1, "maxItems": MAX_EPOCHS},
    "numbers with commas between them",
    parse_weights,
)
# A client of the first release works method 1 out of a proof, and its plain answer must agree with that.
GUARDED_METHOD = parameters.integer(
    "guarded_method",
    f"The formula of `guarded`. Ask for {METHOD}, which is much harder to fake.",
    1,
    METHOD,
    1,
)


@routes.get(
    "/v1/reputation/{account}",
    ACCOUNT,
    *FILTERS,
    GUARDED_METHOD,
    parameters.choice("discount", "Adds `discounted`. It takes `weights` or `half_life`.", SCHEMES),
    WEIGHTS,
    parameters.number(
        "half_life", "Weights that halve every so many epochs into the past.", 0.001, 1_000_000
    ),
    parameters.number(
        "target", "Adds the fulfilled orders that it takes to bring `trust` to this.", 0, 0.999999
    ),
    parameters.integer("lead", "For `forecast`: the seconds from now to the seller's deadline.", high=10**9),
    is_quick=True,
    is_kept=True,
)
async def get_reputation(call: Call, account: str, lead: int | None, **asked: Any) -> Reputation:
    """An account's scores.

    A range of epochs applies to n, k, `excused`, `imported`, `trust` and `interval`. The others are of the present.
    """
    ledger = call.ledger
    question = question_from(ledger, **asked)
    member = lookup.member(ledger.directory, account)
    address, role, reader, tip = member["address"], question.role, ledger.reputation, ledger.tip
    dossier = reader.dossier(address, role).including(question.include)
    outlook = Outlook(reader.market(role), tip.summary.market_time)
    epoch = outlook.now // ledger.genesis.epoch_seconds
    by_epoch = await _counts_by_epoch(call, address, question) if question.needs_epochs else {}
    return {
        "address": address,
        "name": member["name"],
        **cast(
            Reputation,
            score(dossier.standing, dossier.supplement, dossier.imported, question, epoch, by_epoch),
        ),
        "forecast": forecast_of(dossier, outlook, question.category, question.band, lead),
        "height": tip.height,
        **await call.service.lookalikes.of_member(member["name"]),
    }


@routes.get(
    "/v1/reputation/{account}/prediction",
    ACCOUNT,
    parameters.integer("m", "How many orders ahead.", 1, MAX_ORDERS, 100),
    parameters.boolean("distribution", "Adds the chance of each number of successes."),
    *FILTERS,
    is_kept=True,
)
async def get_prediction(call: Call, account: str, m: int, distribution: bool, **filters: Any) -> Prediction:
    """How many of its next m orders the account will fulfil, if it stays as it has been."""
    ledger = call.ledger
    question = question_from(ledger, **filters)
    address, height = lookup.member(ledger.directory, account)["address"], ledger.tip.height
    standing = ledger.reputation.dossier(address, question.role).including(question.include).standing
    by_epoch = await _counts_by_epoch(call, address, question) if question.has_range else {}
    n, k = counts_in_range(standing, question, by_epoch)
    return {**cast(Prediction, prediction_scores(n, k, m, distribution)), "height": height}


@routes.get(
    "/v1/reputation/{account}/segments",
    ACCOUNT,
    *FILTERS,
    GUARDED_METHOD,
    is_kept=True,
)
async def list_segments(call: Call, account: str, **filters: Any) -> Segments:
    """Each category and band in which the account has an outcome. Their counts sum to n and k."""
    ledger = call.ledger
    question = question_from(ledger, **filters)
    member = lookup.member(ledger.directory, account)
    address, role, reader, tip = member["address"], question.role, ledger.reputation, ledger.tip
    dossier = reader.dossier(address, role).including(question.include)
    outlook = Outlook(reader.market(role), tip.summary.market_time)
    by_segment: dict[Segment, Counts] = {}
    if question.has_range:
        async for epoch in _epochs(call, address, question):
            add_by_segment(by_segment, [epoch], question)
    segments: list[SegmentRow] = [
        {
            **cast(SegmentRow, row),
            "forecast": forecast_of(dossier, outlook, row["category"], row["band"]),
        }
        async for row in call.service.pacer.pace(
            segment_scores(dossier.standing, dossier.supplement, dossier.imported, question, by_segment)
        )
    ]
    return {
        "address": address,
        "name": member["name"],
        "role": cast(Role, role),
        "n": sum(segment["n"] for segment in segments),
        "k": sum(segment["k"] for segment in segments),
        "segments": segments,
        "height": tip.height,
    }


@routes.get(
    "/v1/reputation/{account}/epochs",
    ACCOUNT,
    *FILTERS,
    is_kept=True,
)
async def list_epochs(call: Call, account: str, **filters: Any) -> Epochs:
    """The epochs that hold an outcome, oldest first, for charts.

    n and k are each epoch's own. `total_n`, `total_k`, `trust` and `interval` run from the first one listed.
    """
    ledger = call.ledger
    question = question_from(ledger, **filters)
    address, tip = lookup.member(ledger.directory, account)["address"], ledger.tip
    seconds = ledger.genesis.epoch_seconds
    series: list[EpochRow] = []
    total_n = total_k = 0
    async for epoch, (n, k) in call.service.pacer.pace(
        sorted((await _counts_by_epoch(call, address, question)).items())
    ):
        total_n, total_k = total_n + n, total_k + k
        running = cast(Laplace, laplace_scores(total_n, total_k))
        series.append(
            {
                "epoch": epoch,
                "start": epoch * seconds,
                **running,
                "n": n,
                "k": k,
                "total_n": total_n,
                "total_k": total_k,
            }
        )
    return {
        "epochs": series,
        "epoch": tip.summary.market_time // seconds,
        "epoch_seconds": seconds,
        "height": tip.height,
    }


@routes.get(
    "/v1/reputation/{account}/history",
    ACCOUNT,
    *FILTERS,
    parameters.boolean("kept", "Only the fulfilled, or only the failed.", None),
    LIMIT,
    parameters.after(f"[0-9a-f]{{{2 * POSITION_BYTES + 4}}}", str),
)
async def list_history(
    call: Call, account: str, kept: bool | None, limit: int, after: str | None, **filters: Any
) -> History:
    """The marks behind a score, newest first, each with its order and its reason.

    A correction is an entry of its own, and the mark that it corrects stays in the list. Imported orders have no
    marks, so `include` adds nothing here.
    """
    ledger = call.ledger
    question = question_from(ledger, **filters)
    address, height = lookup.member(ledger.directory, account)["address"], ledger.tip.height
    first, last = question.epochs_needed(_current_epoch(ledger))
    cursor: str | None = after or _history_cursor(ledger, last)
    history: list[Mark] = []
    for scan in range(HISTORY_SCANS):
        if scan:
            await call.service.pacer.pause()
        marks, cursor = ledger.reputation.history(
            address, question.role, question.category, question.band, cursor, limit - len(history), kept
        )
        for mark in marks:
            mark["epoch"] = mark["time"] // ledger.genesis.epoch_seconds
        history += [cast(Mark, mark) for mark in marks if first <= mark["epoch"] <= last]
        if marks and marks[-1]["epoch"] < first:
            cursor = None
        if cursor is None or len(history) == limit:
            break
    names = lookup.names_of(ledger.directory, (mark["counterparty"] for mark in history))
    return {"history": history, "next": cursor, "names": names, "height": height}


@routes.get(
    "/v1/reputation/{account}/proof",
    ACCOUNT,
    ROLE,
    parameters.boolean("epochs", "Adds every epoch's counts, which a range or a discount needs."),
    is_kept=True,
)
async def prove_reputation(call: Call, account: str, role: str, epochs: bool) -> ProofEnvelope:
    """A proof of the account's counts, which can be checked against the genesis alone.

    For an unknown account it proves that there is no such member.
    """
    from keptword.node.proofs import reputation_proof

    with call.service.waiting.place():
        return cast(ProofEnvelope, await reputation_proof(call.node, account, role, epochs))


@routes.get("/v1/forecast", ROLE)
async def get_track_record(call: Call, role: Role) -> TrackRecord:
    """How well `forecast` has done on this chain so far, and what it has learned."""
    market = call.ledger.reputation.market(role)
    track = market.track
    return {
        "role": role,
        "orders": track.orders,
        "kept": track.kept,
        "models": {
            name: {"log_loss": log_loss / track.orders, "brier": brier / track.orders}
            for name, log_loss, brier in zip(MODELS, track.log_losses, track.briers, strict=True)
            if track.orders
        },
        "recent_rate": market.dials[RECENT_RATE],
        "lasting_rate": market.dials[LASTING_RATE],
        "weights": market.weights(),
        "height": call.ledger.tip.height,
    }


def _current_epoch(ledger: Ledger) -> int:
    return ledger.tip.summary.market_time // ledger.genesis.epoch_seconds


async def _epochs(call: Call, address: str, question: Question) -> AsyncIterator[Epoch]:
    """The scan opens before the first pause, so these agree with a standing that was read just before."""
    reader, current = call.ledger.reputation, _current_epoch(call.ledger)
    epochs = reader.epochs(address, question.role, *question.epochs_needed(current))
    included = included_epochs(reader.dossier(address, question.role).imported, question, current)
    async for count, epoch in call.service.pacer.pace(enumerate(epochs)):
        if count == MAX_EPOCHS_READ:
            remedy = f"give a from_epoch above {epoch.number}, or an earlier to_epoch"
            raise Refusal(
                "bad_epochs", f"a query reads at most {MAX_EPOCHS_READ} epochs with outcomes; {remedy}"
            )
        yield epoch
    async for epoch in call.service.pacer.pace(included):
        yield epoch


async def _counts_by_epoch(call: Call, address: str, question: Question) -> dict[int, Counts]:
    counts: dict[int, Counts] = {}
    async for epoch in _epochs(call, address, question):
        add_by_epoch(counts, [epoch], question)
    return counts


def _history_cursor(ledger: Ledger, last_epoch: int) -> str:
    """Just past the first block to end beyond `last_epoch`, whose timers may still have run within it."""
    height = ledger.tip.height
    if last_epoch < _current_epoch(ledger):
        end = (last_epoch + 1) * ledger.genesis.epoch_seconds
        height = bisect_left(
            range(height), end, key=lambda each: stored_block(ledger, each).summary.market_time
        )
    return (position_key(height + 1, 0) + bytes(2)).hex()
