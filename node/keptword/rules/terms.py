"""The market's terms: those of the genesis, under whatever the admins have changed since."""

from collections.abc import Mapping
from typing import NamedTuple

from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.rules import slots
from keptword.rules.draft import Read

DEFAULT_HEARTBEAT_SECONDS = 600


class Terms(NamedTuple):
    fee_bps: int
    windows: Mapping[str, int]
    currency: str | None = None
    heartbeat_seconds: int = DEFAULT_HEARTBEAT_SECONDS


def read_terms(genesis: Genesis, read: Read) -> Terms:
    """`market.configure` stores only the fields and the windows that it has changed."""
    stored = read(slots.TERMS)
    changed = unpack(stored) if stored else {}
    windows = {**genesis.windows, **changed.get("windows", {})}
    return Terms(**{"fee_bps": genesis.fee_bps, **changed, "windows": windows})
