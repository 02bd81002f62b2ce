"""A block that has been run but not committed, and the tip that it would follow."""

from dataclasses import dataclass
from hashlib import sha256

from keptword.errors import Refusal
from keptword.ledger.body import Body
from keptword.ledger.run import BlockResults
from keptword.ledger.store import Changes
from keptword.protocol import merkle
from keptword.protocol.encoding import unpack
from keptword.protocol.summary import Summary
from keptword.protocol.tx import Tx
from keptword.protocol.validators import Validator, Validators, validators_hash
from keptword.rules import slots
from keptword.rules.packing import pack


@dataclass(frozen=True, slots=True)
class Tip:
    height: int
    block_hash: bytes
    time_ms: int
    lineage: bytes
    """Covers this block's hash too."""
    summary: Summary
    app_hash: bytes


@dataclass(frozen=True, slots=True)
class Outcome:
    parent: Tip
    time_ms: int
    run: BlockResults
    summary: Summary
    app_hash: bytes
    validators: Validators
    """As they stand after this block."""
    writes: Changes
    reputation: Changes
    orders: Changes
    body: Body

    @property
    def height(self) -> int:
        return self.parent.height + 1

    @property
    def txs(self) -> list[Tx]:
        return self.run.txs

    @property
    def refused(self) -> list[tuple[Tx, Refusal]]:
        return self.run.refused

    @property
    def empty(self) -> bool:
        return not self.run.leaves

    @property
    def validators_changed(self) -> bool:
        return self.summary.validators_hash != self.parent.summary.validators_hash


def conclude(
    parent: Tip,
    validators: Validators,
    time_ms: int,
    market_time: int,
    run: BlockResults,
    writes: Changes,
) -> Outcome:
    """Hash what a block did."""
    if not run.leaves:
        return Outcome(
            parent, time_ms, run, parent.summary, parent.app_hash, validators, {}, {}, {}, Body([], b"", [])
        )
    if listed := writes.get(slots.VALIDATOR_LIST):
        validators = tuple(sorted(Validator(key, *fields) for key, fields in unpack(listed).items()))
    # Sorted, so that the hash does not depend on the order in which this implementation happens to write.
    writes = {key: writes[key] for key in sorted(writes)}
    body = Body(run.leaves, pack(writes), [tx.raw for tx in run.txs])
    trust_root, reputation, orders = run.fold.finish(parent.summary.trust_root)
    summary = Summary(
        height=parent.height + 1,
        time_ms=time_ms,
        market_time=market_time,
        parent_app_hash=parent.app_hash,
        lineage=parent.lineage,
        txs_hash=sha256(pack(body.txs)).digest(),
        results_root=merkle.root(run.leaves),
        writes_hash=sha256(body.writes).digest(),
        trust_root=trust_root,
        validators_hash=validators_hash(validators),
    )
    return Outcome(
        parent, time_ms, run, summary, summary.app_hash, validators, writes, reputation, orders, body
    )
