"""Scores, the marks behind them, and the questions that the SDK takes about them."""

from typing import Annotated, Literal, NotRequired, TypedDict

from keptword.answers.accounts import Likeness
from keptword.answers.fields import (
    ALWAYS_SERVED,
    Amount,
    Count,
    Height,
    Hex,
    Keywords,
    Names,
    Page,
    Probability,
    Role,
    Time,
    published,
)
from keptword.answers.proofs import Verifiable

Scheme = Literal["pooled", "averaged"]
Include = Literal["imported"]
RankingOrder = Annotated[str, Keywords(description="The score by which the list is sorted.")]
CurrentEpoch = Annotated[Count, Keywords(description="The current epoch, which is that of the newest block.")]
_PAIR = Keywords(minItems=2, maxItems=2)


class Filters(TypedDict, total=False):
    """Which orders a score counts. `price` stands for its band; the epochs are inclusive."""

    role: Role
    category: str | None
    band: int | None
    price: int | None
    from_epoch: int | None
    to_epoch: int | None
    include: Include | None


class Question(Filters, total=False):
    """Filters, and what else to work out. A `discount` takes `weights` or a `half_life` in epochs."""

    discount: Scheme | None
    weights: list[float] | None
    half_life: float | None
    target: float | None
    lead: int | None
    """Seconds from now to the seller's deadline, which sharpens the forecast."""


class Laplace(TypedDict):
    n: Count
    """Orders with an outcome."""
    k: Count
    """Those that were fulfilled."""
    trust: Probability
    """(k + 1) / (n + 2)."""
    interval: Annotated[list[Probability], _PAIR]
    """The central 95% of Beta(k + 1, n - k + 1)."""


class ImportedCounts(TypedDict):
    """Orders from before the chain, which the admins vouch for and the escrow never saw."""

    n: Count
    k: Count


class Score(Laplace):
    # No proof covers it, so an answer that was worked out from a saved proof has none.
    forecast: NotRequired[Annotated[Probability, ALWAYS_SERVED]]
    """The calibrated chance that the next order is fulfilled."""
    guarded: Probability
    """A cautious score that is expensive to fake."""
    guarded_method: Count
    """The formula of `guarded`: 2 in rankings and where the query asks for it. A proof from rules 1 gives only 1."""
    excused: Count
    """Failed marks that were excused, and so withdrawn from n."""
    imported: ImportedCounts
    """Under the same filters. It is part of n and k only with `include=imported`."""


class Exposure(TypedDict):
    """The facts about a whole account that a buyer should see beside its score."""

    address: Hex
    name: str
    counterparties: Count
    """Distinct, in this role and all segments."""
    fees_paid: Amount
    call_offs: Count
    """Orders that both parties agreed to end."""
    open_orders: Count
    open_value: Amount
    overdue_orders: Count
    overdue_value: Amount
    # A proof from rules 1 does not hold these.
    unsettled_orders: NotRequired[Annotated[Count, ALWAYS_SERVED]]
    """Orders whose money is still held, and whose delivery is only the seller's word or is disputed."""
    unsettled_value: NotRequired[Annotated[Amount, ALWAYS_SERVED]]
    references: NotRequired[Annotated[Count, ALWAYS_SERVED]]
    """Paid orders that stand for time: at most three a week, and one from each counterparty in 26 weeks."""


class Discount(TypedDict):
    scheme: Scheme
    first_epoch: int
    last_epoch: Count
    weights: list[Probability]
    """One for each epoch, oldest first. Their sum is 1."""


class Reputation(Score, Exposure, Likeness, Verifiable):
    role: Role
    category: str | None
    band: Count | None
    epoch: CurrentEpoch
    height: Height
    include: NotRequired[Include]
    discounted: NotRequired[Probability]
    """`trust`, with each epoch weighted as `discount` says."""
    discount: NotRequired[Discount]
    orders_to_target: NotRequired[Count]
    """The fulfilled orders that it takes to bring `trust` to the `target` that was asked for."""


class Prediction(Verifiable):
    m: Count
    n: Count
    k: Count
    expected_successes: float
    expected_n: Count
    expected_k: float
    trust: Probability
    interval: Annotated[list[Count], _PAIR]
    """The central 95% of the number of successes."""
    distribution: NotRequired[list[Probability]]
    """The chance of exactly 0, 1, ..., m successes."""
    height: Height


class Segment(Score):
    category: str
    band: Count
    partners: Count
    """Distinct counterparties among the fulfilled, in all epochs."""


class Segments(Verifiable):
    address: Hex
    name: str
    role: Role
    n: Count
    k: Count
    segments: list[Segment]
    height: Height


@published(title="Epoch")
class EpochRow(Laplace):
    epoch: Count
    start: Time
    total_n: Count
    total_k: Count


class Epochs(Verifiable):
    epochs: list[EpochRow]
    epoch: CurrentEpoch
    epoch_seconds: Count
    height: Height


class Mark(TypedDict):
    order: str
    """The escrow's order id, or another contract's name for the deal."""
    contract: str
    kept: bool
    reason: str
    category: str
    band: Count
    amount: Amount
    counterparty: Hex
    time: Time
    epoch: Count
    height: Count
    corrected: NotRequired[bool]
    """True on a failed mark that no longer stands. A later entry for the same order is its correction."""
    corrected_to: NotRequired[Literal["kept", "failed", "excused"]]
    """Only on a correction: what the order's earlier mark has become."""


@published(title="HistoryPage")
class History(Page):
    history: list[Mark]
    names: Names


class Ranking(Score, Exposure, Likeness):
    rank: Count
    suspended: bool


@published(title="RankingPage")
class Rankings(Page):
    rankings: list[Ranking]
    total: Count
    """The accounts on all pages together."""
    role: Role
    category: str | None
    band: Count | None
    order: RankingOrder


class ModelRecord(TypedDict):
    log_loss: float
    """Lower is better. Always saying one half gives 0.693."""
    brier: float
    """The mean squared error. Lower is better."""


class TrackRecord(TypedDict):
    role: Role
    orders: Count
    """Those that were forecast beforehand and whose outcome stands. In a busy hour they are a sample."""
    kept: Count
    models: dict[str, ModelRecord]
    """`forecast`, the `market`'s running rate and `laplace`, on the same orders. Empty until there is one."""
    recent_rate: Probability
    """The share of the whole market's orders that is kept at present, as `forecast` has learned it."""
    lasting_rate: Probability
    weights: dict[str, Probability]
    """What it has learned to give each signal, when that is above or below the market."""
    height: Height
