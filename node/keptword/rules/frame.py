"""The running transaction or timer, as the host functions see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event
from keptword.protocol.tx import Tx
from keptword.rules.admission import Accounts
from keptword.rules.budget import Budget
from keptword.rules.draft import Draft
from keptword.rules.gas import Gas, Limits
from keptword.rules.tally import TallyView
from keptword.rules.terms import Terms
from keptword.vm import ContractFailure, Dialect, Instance, Meter, Program


@dataclass(slots=True, eq=False)
class Frame:
    """A ledger has one frame for each version of the rules. Its linked contracts share it."""

    genesis: Genesis
    gas: Gas
    limits: Limits
    dialect: Dialect
    """That of deployed contracts."""
    built_ins: Mapping[str, str]
    instance: Callable[[str], Instance]
    """Finds a linked contract by its name."""
    meter: Meter = field(default_factory=Meter)

    # Set before each block.
    state: Draft = field(init=False)
    accounts: Accounts = field(init=False)
    budget: Budget = field(init=False)
    terms: Terms = field(init=False)
    tally: TallyView = field(init=False)
    time_ms: int = 0

    # Set before each transaction or timer.
    now: int = 0
    tx: Tx | None = None
    callers: list[str] = field(default_factory=list)
    """The sending member's address, or "" for a timer, and then each running contract."""
    allowance: int = 0
    """What deployed contracts may still take from the sender."""
    order_terms: Any = None
    """The argument of that name, with which the sender lets a pot of a deployed contract become an order."""
    events: list[Event] = field(default_factory=list)
    timers_set: list[bytes] = field(default_factory=list)
    offered: tuple[str, Program] | None = None
    """The source that a deploy has compiled, and its program."""
    load: int = 0
    """Work that counts against the block's gas, but not against the transaction's."""

    def checked_key(self, key: str) -> bytes:
        if len(key) > self.limits.key_length:
            raise ContractFailure("too_large", f"a key has at most {self.limits.key_length} characters")
        try:
            return key.encode()
        except UnicodeEncodeError:
            raise ContractFailure("bad_value", "text holds half of a surrogate pair") from None


class HostPart:
    """Some of one contract's host functions. Each public method stands behind the stub of the same name."""

    def __init__(self, frame: Frame, contract: str) -> None:
        self._frame = frame
        self._meter = frame.meter
        self._gas = frame.gas
        self._contract = contract
