"""The chain as a whole: its status, validators, blocks and search."""

from typing import Annotated, Literal, TypedDict

from keptword.answers.fields import Amount, Count, Height, Hex, Keywords, Page, Time, published

Engine = Annotated[str, Keywords(description="The consensus engine.")]


class Windows(TypedDict):
    """The escrow's waiting times, in seconds."""

    report: Count
    grace: Count
    review: Count
    ruling: Count


class ScheduledRules(TypedDict):
    """An upgrade that the admins have approved."""

    rules: Count
    height: Count
    """The first block under them."""
    release: str
    """The first release that runs them."""
    supported: bool
    """Whether this node runs them. If not, it stops before that block."""
    manifest: str
    """The name of the contract whose approval scheduled them."""


class Status(TypedDict):
    chain_id: str
    height: Count
    block_hash: Hex
    app_hash: Hex
    trust_root: Hex
    market_time: Time
    """What a transaction sent now would see. Count deadlines from it."""
    block_market_time: Time
    """Market time at the newest block."""
    time_ms: Count
    """The newest block's time, in Unix milliseconds."""
    genesis_hash: Hex
    engine: Engine
    dev: bool
    """Whether admins may move market time."""
    pinned_clock: bool
    """Whether market time moves only when told."""
    band_edges: list[Amount]
    epoch: Count
    """The newest block's epoch."""
    epoch_seconds: Count
    fee_bps: Count
    """The market's fee, in hundredths of a percent."""
    windows: Windows
    currency: str | None
    """The code of the currency whose cents the amounts are, once the admins have named it."""
    heartbeat_seconds: Count
    """From rules 2 on, the longest gap between blocks while a deadline is open."""
    rules: Count
    """The version of the rules in force."""
    scheduled_rules: ScheduledRules | None
    newest_rules: Count
    """The newest version that this node's release runs."""
    mempool: Count
    """The transactions that await a block on this node."""
    node: str
    """This node's name."""
    ready: bool
    """Whether this node is known to be current. If not, `/healthz` says why."""
    version: str
    """The release that this node runs."""


class Validator(TypedDict):
    name: str
    key: Hex
    power: Count
    online: bool
    newest_rules: Count | None
    """The newest rules that it says it runs. Null if this node has not heard."""


class Observer(TypedDict):
    name: str
    key: Hex


@published(additionalProperties=True)
class Validators(TypedDict):
    engine: Engine
    validators: list[Validator]
    observers: list[Observer]
    syncing: bool
    height: Height


Band = TypedDict("Band", {"band": Count, "from": Amount, "below": Amount | None})


class Categories(TypedDict):
    categories: list[str]
    bands: list[Band]
    height: Height


class BlockRow(TypedDict):
    height: Count
    hash: Hex
    parent_hash: Hex
    app_hash: Hex
    """Of the state after this block."""
    trust_root: Hex
    time_ms: Count
    """Block time, in Unix milliseconds."""
    market_time: Time
    tx_count: Count


class Block(BlockRow):
    txs: list[Hex]


class BlockPage(Page):
    blocks: list[BlockRow]


SearchKind = Literal["account", "order", "tx", "block", "category", "contract"]


class SearchResult(TypedDict):
    kind: SearchKind
    id: str
    """What its own route takes: an address, an id, a height or a name."""
    label: str


class SearchResults(TypedDict):
    results: list[SearchResult]
    height: Height
