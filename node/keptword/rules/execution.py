"""Runs a block: the chain's own business first, then due timers, then its transactions.

After a block whose timers left no room for some call, the transactions come first, so neither can starve the other.
Each transaction or timer happens whole or not at all, and leaves one result. Nothing here changes the disk's contents.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

from keptword.errors import Refusal
from keptword.host import Member
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.summary import MAX_BLOCK_BYTES, MAX_BLOCK_TXS, Event, Result
from keptword.protocol.tx import Tx, check_signature
from keptword.rules import admission, budget, programs, slots
from keptword.rules.budget import Budget
from keptword.rules.clock import read_clock
from keptword.rules.events import TIMER_FAILED, VALUE_RETURNED
from keptword.rules.host.effects import count_timer
from keptword.rules.linking import Contracts
from keptword.rules.quotas import CONTRACTS, PLAIN, TIMERS, BlockUsages, is_plain
from keptword.rules.terms import read_terms
from keptword.vm import ContractFailure, swept

MAX_DETAIL_BYTES = 1000
_What = TypeVar("_What")


class DueTimers(Protocol):
    """The timers in the order of their keys: the committed ones, and those that this block sets."""

    def add(self, keys: Iterable[bytes]) -> None: ...

    def first(self, until: int) -> bytes | None:
        """The first timer that is still set and due by `until`."""


class BlockResults(Protocol):
    """Where the ledger gathers what the block does."""

    txs: list[Tx]
    refused: list[tuple[Tx, Refusal]]
    leaves: list[bytes]
    details: list[tuple[int, str]]
    compile_gas: dict[bytes, int]

    def add(self, result: Result) -> None: ...


class Execution:
    def __init__(
        self, contracts: Contracts, timers: DueTimers, is_final: Callable[[Tx], bool], run: BlockResults
    ) -> None:
        self._frame = contracts.frame
        # The frame outlives each run, and one that only this node made may have been cut short by an error.
        self._frame.timers_set.clear()
        self._limits = contracts.rules.limits
        self._contracts = contracts
        self._timers = timers
        self._is_final = is_final
        self._timers_left = self._limits.block_timers
        self._timer_gas = 0
        self._costly_timer_gas = 0
        self._spent = self._frame.budget = Budget()
        self._asked: set[str] = set()
        """The contracts that were compiled to see whether a suspended member may call them."""
        self._run = run
        quota = contracts.rules.quota
        self._usages = None if quota is None else BlockUsages(quota, self._frame.state.get)
        self._reports_outcomes = contracts.rules.reports_outcomes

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

    def run(self, txs: Sequence[Tx], proposing: bool) -> None:
        state, limit = self._frame.state, self._limits.block_costly_gas
        if state.get(slots.TXS_FIRST) is None:
            self._run_timers(limit)
            if self._spent.used >= limit - budget.MOST_RESERVED_GAS:
                state.writes[slots.TXS_FIRST] = b""
            self._run_txs(txs, proposing)
        else:
            state.writes[slots.TXS_FIRST] = None
            # No timer fits into nothing, so this only brings market time up to the first one.
            self._run_timers(0)
            self._run_txs(txs, proposing)
            self._run_timers(limit)

    def _run_timers(self, limit: int) -> None:
        """Bring market time up to the clock, or as far as the budget allows. It never passes a timer."""
        frame = self._frame
        target = read_clock(frame.genesis, frame.state.get).at(frame.time_ms)
        while (slot := self._timers.first(target)) is not None:
            frame.now = slots.timer_due(slot)
            contract, _, key = slot[9:].decode().partition("\0")
            if not self._timers_left or self._timer_gas >= self._limits.block_timer_gas:
                return
            if self._costly_timer_gas >= self._limits.block_costly_timer_gas:
                return
            if not self._spent.has_room(limit, contract, contract in BUILT_INS):
                return
            if contract not in BUILT_INS and not self._contracts.has_room(limit, contract):
                return
            self._timers_left -= 1
            self._timer_gas += self._fire(slot, contract, key)
        frame.now = max(frame.now, target)

    def _run_txs(self, txs: Sequence[Tx], proposing: bool) -> None:
        frame, limits, spent = self._frame, self._limits, self._spent
        gas = size = 0
        room = limits.block_costly_gas
        if proposing:
            room = min(room, spent.used + budget.PROPOSAL_GAS)
        included: set[bytes] = set()
        wasted: set[str] = set()
        if proposing and self._clock_is_jumping():
            return
        for tx in txs:
            plain = is_plain(tx)
            is_full = gas >= limits.block_gas or len(included) == MAX_BLOCK_TXS
            if is_full or size + len(tx.raw) > MAX_BLOCK_BYTES:
                return
            if not spent.has_room(room, tx.contract, plain):
                return
            try:
                if tx.id in included or self._is_final(tx):
                    raise admission.duplicate()
                account = self._admit(tx, plain)
            except Refusal as refusal:
                self._run.refused.append((tx, refusal))
                # Only the proposer sees this transaction. So its cost may end the list early, but stays out of `spent`.
                if tx.contract in self._asked and tx.contract not in wasted:
                    wasted.add(tx.contract)
                    room -= self._contracts.compile_gas(tx.contract)
                    if spent.costly >= room:
                        return
                continue
            # Weighing a contract takes time, so it comes after the checks that cost a refused sender nothing.
            if not plain and not self._contracts.has_room(room, tx.contract):
                return
            included.add(tx.id)
            size += len(tx.raw)
            self._run.txs.append(tx)
            frame.tx = tx
            gas += self._run_plain(tx, account, spent) if plain else self._run_costly(tx, account, spent)
            if tx.contract == "members":
                # Nothing else changes an account: every such method needs a member's own transaction.
                frame.accounts.clear()
            elif tx.contract == "market":
                frame.terms = read_terms(frame.genesis, frame.state.get)
            elif tx.contract == "clock":
                self._run_timers(limits.block_costly_gas)
                if proposing and self._clock_is_jumping():
                    return

    def finish(self) -> None:
        if self._usages is not None:
            self._frame.state.writes.update(self._usages.writes())

    def dry_run(self, tx: Tx, sender: str) -> Any:
        """Instead of a block, run one transaction, whoever signed it. Returns what it returned."""
        frame = self._frame
        frame.terms = read_terms(frame.genesis, frame.state.get)
        self._contracts.begin_block()
        frame.tx = tx
        with swept():
            returned = self._attempt(self._limits.tx_gas, self._contracts.run, tx, sender)
        self._keep()
        return returned

    def _clock_is_jumping(self) -> bool:
        """A proposer lets a moved dev clock arrive first, so that a jump ends the same as that time passing."""
        return self._frame.now < read_clock(self._frame.genesis, self._frame.state.get).moved_to

    def _admit(self, tx: Tx, plain: bool) -> Member:
        frame = self._frame
        admission.check_terms(tx, frame.genesis.chain_id, frame.time_ms // 1000, admission.CLOCK_SKEW_SECONDS)
        account = admission.check_sender(frame.accounts, tx, self._settles)
        kind, usages = PLAIN if plain else CONTRACTS, self._usages
        if usages is not None and usages[account["address"]][kind] >= usages.quota.daily[kind]:
            usages.check(account, kind, frame.now)
        if not tx.verified:
            check_signature(tx)
        return account

    def _settles(self, contract: str, method: str) -> bool:
        self._asked.add(contract)
        return self._contracts.settles(self._frame.state.get, contract, method)

    def _run_plain(self, tx: Tx, account: Member, spent: Budget) -> int:
        """This, `_run_costly` and `_fire` return what counts against the block's gas."""
        frame, usages = self._frame, self._usages
        self._attempt(self._limits.tx_gas, self._contracts.run, tx, account["address"])
        gas = frame.meter.used
        # One that fails leaves nothing pending, and may have spent its gas on checking arguments of any shape.
        if frame.state.pending:
            spent.plain += gas
        else:
            spent.costly += gas
        if usages is not None:
            size = usages.quota.result_bytes + len(tx.raw) + gas // usages.quota.plain_gas_per_byte
            usages.add(account, PLAIN, frame.now, size)
        self._keep()
        return gas + frame.load

    def _run_costly(self, tx: Tx, account: Member, spent: Budget) -> int:
        frame = self._frame
        frame.offered = None
        before = spent.costly
        with swept():
            self._attempt(self._limits.tx_gas, self._contracts.run, tx, account["address"])
        self._run.compile_gas[tx.id] = spent.costly - before
        # Only deploys that succeed are limited in number, so no other may push a contract out of memory.
        if frame.offered and frame.state.pending:
            programs.keep(frame.offered[0], frame.dialect, frame.offered[1])
        spent.add_call(frame.meter.used, len(tx.raw))
        if self._usages is not None:
            self._usages.add(account, CONTRACTS, frame.now, len(tx.raw) + self._size_left(self._usages))
        self._keep()
        return frame.meter.used + frame.load

    def _fire(self, slot: bytes, contract: str, key: str) -> int:
        frame = self._frame
        frame.state.pending[slot] = None
        if contract not in BUILT_INS:
            count_timer(frame, contract, -1)
        frame.state.keep()
        frame.tx = None
        if contract in BUILT_INS:
            self._attempt(self._limits.tx_gas, self._contracts.fire, contract, key)
            self._spent.plain += frame.meter.used
        else:
            self._fire_deployed(contract, key)
        self._keep()
        return frame.meter.used + frame.load

    def _fire_deployed(self, contract: str, key: str) -> None:
        """The owner answers for a contract's timers until the admins, by approving it, vouch for them."""
        frame, usages = self._frame, self._usages
        listing = unpack(frame.state.get(slots.LISTINGS + contract.encode()) or b"")
        is_approved = listing["status"] == "approved"
        owner = None if is_approved else frame.accounts[listing["owner"]]
        limit = self._limits.tx_gas if is_approved else self._limits.unapproved_timer_gas

        def fire(contract: str, key: str) -> None:
            if owner and usages is not None:
                try:
                    usages.check(owner, TIMERS, frame.now)
                except Refusal as refusal:
                    raise ContractFailure(refusal.code, refusal.detail) from None
            self._contracts.fire(contract, key)

        before = self._spent.costly
        with swept():
            self._attempt(limit, fire, contract, key)
        compile_gas = (self._spent.costly - before) // budget.TIMER_QUOTA_DISCOUNT
        self._spent.add_call(frame.meter.used)
        self._costly_timer_gas += frame.meter.used + budget.ENTRY_GAS
        if owner and usages is not None:
            stored_gas = frame.gas.stored_byte * self._size_left(usages)
            usages.add(owner, TIMERS, frame.now, max(frame.meter.used + compile_gas, stored_gas))

    def _attempt(self, gas_limit: int, action: Callable[[_What, str], Any], what: _What, subject: str) -> Any:
        """Run a transaction for its sender, or a contract's timer for its key, and record its result.

        If it succeeds, its writes and timers are left pending for `_keep`. Returns what it returned.
        """
        frame, run = self._frame, self._run
        frame.meter.reset(gas_limit)
        frame.events = []
        frame.load = 0
        error = returned = None
        try:
            returned = action(what, subject)
        except ContractFailure as failure:
            error = failure.code
            detail = failure.detail.encode(errors="replace")[:MAX_DETAIL_BYTES].decode(errors="ignore")
            run.details.append((len(run.leaves), detail))
            frame.state.pending.clear()
            frame.timers_set.clear()
            why = {"error": error} if self._reports_outcomes else {}
            frame.events = [] if frame.tx else [Event(str(what), TIMER_FAILED, {"key": subject, **why})]
        if returned is not None and frame.tx and self._reports_outcomes:
            frame.events.append(Event(frame.tx.contract, VALUE_RETURNED, {"value": returned}))
        fields = frame.tx.id if frame.tx else None, error, frame.meter.used, frame.now, frame.events
        run.add(tuple.__new__(Result, fields))
        return returned

    def _size_left(self, usages: BlockUsages) -> int:
        frame = self._frame
        return usages.quota.size_of(self._run.leaves[-1], frame.state.pending, len(frame.timers_set))

    def _keep(self) -> None:
        frame = self._frame
        frame.state.keep()
        if len(self._run.leaves) % budget.TALLY_COUNTED_EVERY == 0:
            self._spent.count_tally(*frame.tally.visits())
        if frame.timers_set:
            self._timers.add(frame.timers_set)
            frame.timers_set.clear()
