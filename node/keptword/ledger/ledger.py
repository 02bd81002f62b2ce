"""The ledger: the one interface through which an engine runs and commits blocks. It has no clock or network."""

import logging
import struct
from collections.abc import Sequence
from functools import partial

from keptword.errors import Halt, Refusal
from keptword.ledger import layout
from keptword.ledger.advice import advice
from keptword.ledger.archive import Archive, StoredBlock
from keptword.ledger.directory import Directory
from keptword.ledger.dry_run import DryRun, refuse_slow_deploy
from keptword.ledger.final_ids import FinalIds
from keptword.ledger.orders import OrderReader
from keptword.ledger.outcome import Outcome, Tip, conclude
from keptword.ledger.rebuild import check_identity, is_current, rebuild
from keptword.ledger.run import BlockResults
from keptword.ledger.schedule import Schedule
from keptword.ledger.state import Committed
from keptword.ledger.store import Store
from keptword.ledger.timers import DueTimers, Upcoming
from keptword.projections.fold import BlockFold
from keptword.projections.position import EDITION, FOLDED_UP_TO, position_key
from keptword.projections.reputation_reader import ReputationReader
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Result, Summary, extend_lineage
from keptword.protocol.tx import Tx, decode_tx
from keptword.protocol.validators import Validators
from keptword.rules import admission, slots, upgrade
from keptword.rules.clock import read_clock
from keptword.rules.draft import Draft
from keptword.rules.execution import Execution
from keptword.rules.founding import founding
from keptword.rules.frame import Frame
from keptword.rules.linking import Contracts
from keptword.rules.quotas import CONTRACTS, PLAIN, Usages, is_plain
from keptword.rules.ruleset import Rules
from keptword.rules.terms import Terms, read_terms
from keptword.rules.versions import NEWEST
from keptword.vm import Meter
from keptword.vm.stack import with_room

log = logging.getLogger(__name__)


class Ledger:
    def __init__(self, genesis: Genesis, store: Store, *, migrate: bool = True) -> None:
        """Without `migrate` an older database is left as it is, and only its blocks and state may be read."""
        self.genesis = genesis
        self.store = store
        self.archive = Archive(store)
        self._state = Committed(store)
        self._read = self._state.__getitem__
        self._final = FinalIds(store.get)
        self._accounts = admission.Accounts(self._read)
        self._contracts: dict[Rules, Contracts] = {}
        self.directory = Directory(genesis, store, self._read, lambda: self.contracts)
        self.reputation = ReputationReader(store)
        self.orders = OrderReader(genesis, store, self.archive)
        self.validators: Validators = genesis.validators
        if next(store.scan(b"", b"\xff"), None) is None:
            self._found()
        self.tip = self._load_tip()
        self._schedule = Schedule(genesis, store, self._read, self.tip.height)
        self._schedule.check_not_missed(self.tip.height, self.archive.writes)
        if migrate and not is_current(store):
            log.warning(
                "folding the projections of %d blocks again, as this release stores them", self.tip.height
            )
            rebuild(store, genesis)
        self.validators = self.archive.validators_for(self.tip.height + 1)
        self._upcoming = Upcoming(store, self.tip.summary.market_time)
        self.is_final = self._final.holds
        self.usages = self._read_usages()
        """None under rules that have no quotas."""
        if is_current(store):
            self._recover()

    @property
    def rules(self) -> Rules:
        """The rules in force: those that ran the tip."""
        return self._schedule.in_force

    @property
    def scheduled(self) -> upgrade.Scheduled | None:
        """The upgrade that the admins have approved, until it takes effect."""
        return self._schedule.next

    @property
    def contracts(self) -> Contracts:
        return self._contracts_under(self.rules)

    @property
    def terms(self) -> Terms:
        return read_terms(self.genesis, self._read)

    @property
    def clock_pinned(self) -> bool:
        """Whether market time moves only when told."""
        return read_clock(self.genesis, self._read).pinned_at is not None

    @property
    def observers(self) -> dict[str, str]:
        """The names of the admitted non-voting nodes, by key."""
        stored = self._read(slots.OBSERVER_LIST)
        return {key: fields[0] for key, fields in unpack(stored).items()} if stored else {}

    def market_time(self, now_ms: int) -> int:
        """What a transaction sent now would see."""
        reading = min(read_clock(self.genesis, self._read).at(now_ms), self._upcoming.earliest())
        return max(self.tip.summary.market_time, reading)

    def block_due_ms(self) -> int | None:
        """The block time from which the chain needs a block, or None if no passing of time will make it need one.

        It needs one for a due timer, for a heartbeat, and to activate new rules.
        """
        tip = self.tip
        due, at_zero = self._upcoming.earliest(), read_clock(self.genesis, self._read).at(0)
        if due <= max(at_zero, tip.summary.market_time) or self._schedule.is_due(tip.height + 1):
            return 0
        if due == slots.NEVER or self.clock_pinned:
            return None
        timer_ms = (due - at_zero) * 1000
        heartbeat_ms = self.rules.outages.heartbeat_ms(self.genesis, self._read, tip.summary.time_ms, due)
        return min(timer_ms, heartbeat_ms or timer_ms)

    def check(self, tx: Tx, now_ms: int, *, relayed: bool = False) -> None:
        """Refuse what no block could include. A peer that relays may be ahead of us, so its senders may be new."""
        if self.is_final(tx):
            raise admission.duplicate()
        admission.check_terms(
            tx, self.genesis.chain_id, now_ms // 1000, admission.CLOCK_SKEW_SECONDS * relayed
        )
        if not relayed:
            account = admission.check_sender(self._accounts, tx, self._settles)
            if self.usages is not None:
                kind = PLAIN if is_plain(tx) else CONTRACTS
                if self.usages.may_be_over(account, kind):
                    self.usages.check(account, kind, self.market_time(now_ms))

    def execute(self, time_ms: int, txs: Sequence[Tx], proposing: bool = False) -> Outcome:
        """Run the next block without committing it, leaving out what is inadmissible or does not fit."""
        # Otherwise the caller's depth would decide whether some hot call maps and unmaps a chunk of stack each time.
        outcome: Outcome = with_room(Meter(), self._execute, time_ms, txs, proposing)
        return outcome

    def _execute(self, time_ms: int, txs: Sequence[Tx], proposing: bool) -> Outcome:
        tip, height = self.tip, self.tip.height + 1
        rules = self._schedule.rules_for(height)
        execution, run, frame = self._prepare(rules, time_ms)
        activation = None if rules is self.rules else upgrade.activate(frame.state, height, self.rules, rules)
        execution.begin(activation, tip.summary.time_ms, self._upcoming.earliest())
        execution.run(txs, proposing)
        execution.finish()
        if rules is not NEWEST:
            run.explain(partial(advice, rules))
        return conclude(tip, self.validators, time_ms, frame.now, run, frame.state.writes)

    def dry_run(self, tx: Tx, sender: str, now_ms: int) -> DryRun:
        """What `tx` would do if it came next. Neither its signature nor its sender's right to send it is checked."""
        refuse_slow_deploy(tx)
        execution, run, frame = self._prepare(self.rules, now_ms)
        frame.now = self.market_time(now_ms)
        returned = execution.dry_run(tx, sender)
        run.txs.append(tx)
        run.explain(partial(advice, self.rules))
        return DryRun(run.results[0], dict(run.details).get(0), returned, bool(frame.state.writes))

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes = b"") -> None:
        """Store the block, its state and the projections. Once this returns, a crash loses none of them."""
        if outcome.parent is not self.tip:
            raise Halt("stale_outcome", f"the engine committed height {outcome.height} on top of another tip")
        tip = self._write(outcome, block_hash, seal)
        self._state.advance(outcome.writes, len(outcome.body.writes))
        self._accounts.clear()
        self._schedule.advance(tip.height, outcome.writes)
        self._upcoming.advance(outcome.writes)
        self.reputation.advance(outcome.reputation)
        self.tip, self.validators = tip, outcome.validators
        self.usages = self._read_usages()

    def restore(
        self, block: StoredBlock, txs: Sequence[bytes], results: Sequence[bytes], writes: bytes
    ) -> None:
        """Append another node's block without running it, if its parts match its summary and that follows ours.

        The caller must know that the validators signed this summary, or a later one that builds on it.
        """
        height = self.tip.height + 1
        run = self._begin(self._schedule.rules_for(height), height)
        try:
            run.txs += map(decode_tx, txs)
            for leaf in results:
                run.add(Result.decode(leaf))
            changes = unpack(writes) if writes else {}
            outcome = conclude(
                self.tip, self.validators, block.time_ms, block.summary.market_time, run, changes
            )
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, struct.error) as error:
            raise Refusal("bad_block", f"block {block.height} is malformed: {error!r}") from None
        if (block.height, block.parent_hash, block.summary) != (
            outcome.height,
            self.tip.block_hash,
            outcome.summary,
        ):
            raise Refusal(
                "bad_block", f"block {block.height} does not match its summary, or does not follow ours"
            )
        self.commit(outcome, block.hash, block.seal)

    def _recover(self) -> None:
        """Take in the stored blocks that lie beyond the tip, because a crash lost what was derived from them."""
        try:
            while block := self.archive.block(self.tip.height + 1):
                body = self.archive.body(self.tip.height + 1)
                self.restore(block, body.txs, body.leaves, body.writes)
        except (Refusal, ValueError, TypeError, AttributeError) as error:
            problem = f"block {self.tip.height + 1} is damaged in the database ({error})"
            raise Halt("database_damaged", f"{problem}; restore a backup") from None

    def _prepare(self, rules: Rules, time_ms: int) -> tuple[Execution, BlockResults, Frame]:
        contracts, run = self._contracts_under(rules), self._begin(rules, self.tip.height + 1)
        frame = contracts.frame
        frame.state = Draft(self._state)
        frame.accounts = admission.Accounts(frame.state.get)
        frame.tally = run.fold
        frame.time_ms = time_ms
        frame.now = self.tip.summary.market_time
        timers = DueTimers(self._upcoming, frame.state.get)
        return Execution(contracts, timers, self.is_final, run), run, frame

    def _read_usages(self) -> Usages | None:
        quota = self.rules.quota
        return None if quota is None else Usages(quota, self._read)

    def _contracts_under(self, rules: Rules) -> Contracts:
        if rules not in self._contracts:
            self._contracts[rules] = Contracts(self.genesis, rules)
        return self._contracts[rules]

    def _settles(self, contract: str, method: str) -> bool:
        return self.contracts.settles(self._read, contract, method)

    def _begin(self, rules: Rules, height: int) -> BlockResults:
        return BlockResults(BlockFold(rules, self.store.get, self._final.position_key, self.genesis, height))

    def _write(self, outcome: Outcome, block_hash: bytes, seal: bytes) -> Tip:
        height, parent = outcome.height, outcome.parent
        block = StoredBlock(
            height, block_hash, parent.block_hash, outcome.time_ms, outcome.summary, seal, len(outcome.txs)
        )
        parts = {layout.BLOCK: block.encode()}
        if not outcome.empty:
            parts[layout.BODY] = outcome.body.encode()
        if outcome.run.details:
            parts[layout.DETAILS] = pack(outcome.run.details)
        stored = {layout.at_height(kind, height): value for kind, value in parts.items()}
        lineage = extend_lineage(parent.lineage, block_hash, outcome.time_ms)
        positions = {tx_id: position_key(height, index) for tx_id, index in outcome.run.indexes.items()}
        chain = {layout.TX_INDEX + tx_id: position for tx_id, position in positions.items()}
        chain |= {layout.TIP: pack([height, lineage]), FOLDED_UP_TO: pack([height, EDITION])}
        if outcome.validators_changed:
            chain[layout.at_height(layout.VALIDATORS, height)] = pack(outcome.validators)
        derived = chain, outcome.writes, outcome.reputation, outcome.orders
        if height:
            self.store.append(height, stored, *derived)
        else:
            self.store.write({layout.META: pack([layout.FORMAT, self.genesis.hash])}, stored, *derived)
        self._final.advance(positions)
        if outcome.validators_changed:
            self.archive.forget_validators()
        return Tip(height, block_hash, outcome.time_ms, lineage, outcome.summary, outcome.app_hash)

    def _found(self) -> None:
        genesis, nothing = self.genesis, bytes(32)
        writes, result = founding(genesis)
        run = self._begin(upgrade.rules_at(genesis, (), 0), 0)
        run.add(result)
        before = Tip(-1, nothing, 0, nothing, Summary(-1, 0, 0, *[nothing] * 7), genesis.hash)
        outcome = conclude(
            before, genesis.validators, genesis.created_at * 1000, result.market_time, run, writes
        )
        self._write(outcome, genesis.hash, b"")

    def _load_tip(self) -> Tip:
        height, lineage = check_identity(self.store, self.genesis)
        block = self.archive.block(height)
        if block is None:
            raise Halt("database_damaged", f"the database has lost block {height}; restore a backup")
        return Tip(height, block.hash, block.time_ms, lineage, block.summary, block.summary.app_hash)
