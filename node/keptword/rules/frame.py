"""The running transaction or timer, as the host functions see it."""

from dataclasses import dataclass, field

from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event
from keptword.protocol.tx import Tx
from keptword.rules.admission import Accounts
from keptword.rules.draft import Draft
from keptword.rules.tally import Tally
from keptword.vm import ContractFailure, Meter

# Gas for the host's own work. One unit is about 50 ns; bytes that last for ever cost more than their time.
READ_GAS = 100
WRITE_GAS = 200
STORED_BYTE_GAS = 4
EVENT_GAS = 1000
MAX_KEY_LENGTH = 256


@dataclass(slots=True)
class Frame:
    """One ledger has one frame, which its linked contracts share and the executor fills in before each call."""

    genesis: Genesis
    state: Draft
    accounts: Accounts
    reputation: Tally
    meter: Meter = field(default_factory=Meter)
    time_ms: int = 0
    now: int = 0
    tx: Tx | None = None
    callers: list[str] = field(default_factory=list)
    """The sending member's address, or "" for a timer, and then each running contract."""
    allowance: int = 0
    """What deployed contracts may still take from the sender."""
    events: list[Event] = field(default_factory=list)
    timers_set: list[bytes] = field(default_factory=list)
    load: int = 0
    """Work that counts against the block's gas, but not against the transaction's."""


def checked_key(key: str) -> bytes:
    if len(key) > MAX_KEY_LENGTH:
        raise ContractFailure("too_large", f"a key has at most {MAX_KEY_LENGTH} characters")
    try:
        return key.encode()
    except UnicodeEncodeError:
        raise ContractFailure("bad_value", "text holds half of a surrogate pair") from None
