"""Runs a block: the chain's own business first, then due timers, then its transactions.

Each transaction or timer happens whole or not at all, and leaves one result. Nothing here changes the disk's contents.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from keptword.errors import Refusal
from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.summary import MAX_BLOCK_BYTES, MAX_BLOCK_TXS, Event, Result
from keptword.protocol.tx import Tx, check_signature
from keptword.rules import admission, slots
from keptword.rules.clock import read_clock
from keptword.rules.events import TIMER_FAILED
from keptword.rules.host.effects import count_timer
from keptword.rules.host.pots import status_of
from keptword.rules.linking import Contracts
from keptword.rules.terms import read_terms
from keptword.vm import ContractFailure

PROPOSAL_DEPLOYED_GAS = 2_000_000
"""A proposer ends its block once members' own contracts have used this much, so that nobody waits long on them."""
_What = TypeVar("_What")


class DueTimers(Protocol):
    """The timers in the order of their keys: the committed ones, and those that this block sets."""

    def add(self, keys: Iterable[bytes]) -> None: ...

    def first(self, until: int) -> bytes | None:
        """The first timer that is still set and due by `until`."""


class Run(Protocol):
    """Where the ledger gathers what the block does."""

    txs: list[Tx]
    refused: list[tuple[Tx, Refusal]]
    leaves: list[bytes]
    details: list[tuple[int, str]]

    def add(self, result: Result) -> None: ...


class Execution:
    def __init__(
        self, contracts: Contracts, timers: DueTimers, is_final: Callable[[Tx], bool], run: Run
    ) -> None:
        self._frame = contracts.frame
        self._limits = contracts.rules.limits
        self._contracts = contracts
        self._timers = timers
        self._is_final = is_final
        self._timers_left = self._limits.block_timers
        self._timer_gas = 0
        self._run = run

    def begin(self, activation: Event | None, last_block_ms: int, earliest_due: int) -> None:
        """Record a change of rules, a heartbeat or an outage, in a result of the chain's own."""
        frame = self._frame
        frame.terms = read_terms(frame.genesis, frame.state.get)
        self._contracts.begin_block()
        events = self._contracts.rules.outages.begin_block(frame, last_block_ms, earliest_due)
        if activation:
            events = [activation, *(events or ())]
        if events is not None:
            self._run.add(Result(None, None, 0, frame.now, events))

    def run_timers(self) -> None:
        """Bring market time up to the clock, or as far as the budget allows. It never passes a timer."""
        frame = self._frame
        target = read_clock(frame.genesis, frame.state.get).at(frame.time_ms)
        while (slot := self._timers.first(target)) is not None:
            frame.now = slots.timer_due(slot)
            if not self._timers_left or self._timer_gas >= self._limits.block_timer_gas:
                return
            self._timers_left -= 1
            self._timer_gas += self._fire(slot)
        frame.now = max(frame.now, target)

    def run_txs(self, txs: Sequence[Tx], proposing: bool) -> None:
        gas = deployed_gas = size = 0
        included: set[bytes] = set()
        if proposing and self._clock_is_jumping():
            return
        for tx in txs:
            is_full = gas >= self._limits.block_gas or len(included) == MAX_BLOCK_TXS
            if is_full or size + len(tx.raw) > MAX_BLOCK_BYTES:
                return
            try:
                if tx.id in included or self._is_final(tx):
                    raise admission.duplicate()
                sender = self._admit(tx)
            except Refusal as refusal:
                self._run.refused.append((tx, refusal))
                continue
            included.add(tx.id)
            size += len(tx.raw)
            self._run.txs.append(tx)
            self._frame.tx = tx
            gas += self._attempt(self._limits.tx_gas, self._contracts.run, tx, sender)
            if tx.contract == "members":
                # Nothing else changes an account: every such method needs a member's own transaction.
                self._frame.accounts.clear()
            elif tx.contract == "market":
                self._frame.terms = read_terms(self._frame.genesis, self._frame.state.get)
            elif tx.contract == "clock":
                self.run_timers()
                if proposing and self._clock_is_jumping():
                    return
            elif proposing and tx.contract not in BUILT_INS:
                deployed_gas += self._frame.meter.used
                if deployed_gas >= PROPOSAL_DEPLOYED_GAS:
                    return

    def _clock_is_jumping(self) -> bool:
        """A proposer lets a moved dev clock arrive first, so that a jump ends the same as that time passing."""
        return self._frame.now < read_clock(self._frame.genesis, self._frame.state.get).moved_to

    def _admit(self, tx: Tx) -> str:
        frame = self._frame
        admission.check_terms(tx, frame.genesis.chain_id, frame.time_ms // 1000, admission.CLOCK_SKEW_SECONDS)
        sender = admission.check_sender(frame.accounts, tx, self._settles)
        if not tx.verified:
            check_signature(tx)
        return sender

    def _settles(self, contract: str, method: str) -> bool:
        return self._contracts.settles(self._frame.state.get, contract, method)

    def _fire(self, slot: bytes) -> int:
        frame = self._frame
        contract, _, key = slot[9:].decode().partition("\0")
        frame.state.pending[slot] = None
        if contract not in BUILT_INS:
            count_timer(frame, contract, -1)
        frame.state.keep()
        frame.tx = None
        is_approved = status_of(frame, contract) == "approved"
        limit = self._limits.tx_gas if is_approved else self._limits.unapproved_timer_gas
        return self._attempt(limit, self._contracts.fire, contract, key)

    def _attempt(
        self, gas_limit: int, action: Callable[[_What, str], None], what: _What, subject: str
    ) -> int:
        """Run a transaction for its sender, or a contract's timer for its key, whole or not at all.

        Returns what it counts against the block's gas.
        """
        frame, run = self._frame, self._run
        frame.meter.reset(gas_limit)
        frame.events = []
        frame.load = 0
        error = None
        try:
            action(what, subject)
        except ContractFailure as failure:
            error = failure.code
            run.details.append((len(run.leaves), failure.detail.encode(errors="replace").decode()))
            frame.state.pending.clear()
            frame.events = [] if frame.tx else [Event(str(what), TIMER_FAILED, {"key": subject})]
        else:
            frame.state.keep()
            if frame.timers_set:
                self._timers.add(frame.timers_set)
        frame.timers_set.clear()
        gas = frame.meter.used
        run.add(Result(frame.tx.id if frame.tx else None, error, gas, frame.now, frame.events))
        return gas + frame.load
