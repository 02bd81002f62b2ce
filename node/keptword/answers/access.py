"""What even a private node tells everybody about itself."""

from typing import TypedDict

from keptword.answers.fields import Amount, Count, Height, Hex, Time


class About(TypedDict):
    chain_id: str
    genesis_hash: Hex
    height: Height
    market_time: Time
    pinned_clock: bool
    band_edges: list[Amount]
    epoch: Count
    epoch_seconds: Count
    currency: str | None
    rules: Count
    ready: bool
    private: bool
    """Whether all but sellers' scores needs a token."""
    scopes: list[str]
    """What the caller may do here. On an open node, everything."""
