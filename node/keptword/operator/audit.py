"""Trusts only the genesis: runs every block again into a scratch database, and compares all that is stored."""

import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from keptword.errors import Halt, KeptwordError, Refusal
from keptword.ledger import layout
from keptword.ledger.archive import Archive, StoredBlock
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.rebuild import check_identity, is_current
from keptword.ledger.store import Changes, Store
from keptword.operator.control import Entry
from keptword.operator.home import Home
from keptword.operator.offline import Progress, open_store
from keptword.projections.position import PROJECTIONS
from keptword.projections.reputation import FORECAST
from keptword.protocol.certificate import Header, verify_seal
from keptword.protocol.encoding import unpack
from keptword.protocol.tx import decode_tx

_RESTORE = "Restore a backup from before it, or move data/ledger away and let the node sync again"
_NOT_COMPARED = (
    layout.DETAILS,
    layout.ENGINE,
    layout.BLOCK,
    layout.BODY,
    layout.RESULTS,
    layout.WRITES,
    layout.TXS,
)
"""The wording of failures, which nobody signs; the engine's own keys, which its check covers; and the blocks, which are
compared as they are read, because each format stores them in its own way."""
_PARTS: dict[str, Callable[[Archive, int], object]] = {
    "header": Archive.block,
    "list of transactions": Archive.txs,
    "list of receipts and events": Archive.results,
    "list of state changes": Archive.writes,
    "list of validators": Archive.validators_set_at,
}
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)

SealCheck = Callable[[StoredBlock, list[bytes]], bool]
"""Refuses a block that its seal contradicts. False if the engine keeps none for it."""


class AuditFailure(KeptwordError):
    def __init__(self, height: int, problem: str, remedy: str = _RESTORE) -> None:
        super().__init__("audit_failed", f"the first bad height is {height}: {problem}. {remedy}")
        self.height = height


@dataclass(frozen=True)
class Report:
    chain_id: str
    height: int
    app_hash: str
    signed_height: int
    """The newest block whose validators' signatures were checked. Its app hash covers every earlier block."""
    transactions: int
    entries: int


def audit(path: Path, progress: Progress | None = None) -> Report:
    home = Home(path)
    genesis = home.genesis()
    with open_store(home, genesis) as store, _scratch(path / "audit.tmp") as scratch:
        last, _ = check_identity(store, genesis)
        archive, replica = Archive(store), Ledger(genesis, scratch)
        check_seal = _seal_check(store, replica)
        signed_height = transactions = 0
        for height in range(last + 1):
            with _blaming(height, scratch):
                if height:
                    signed, count = _run_again(archive, replica, check_seal)
                    signed_height, transactions = height if signed else signed_height, transactions + count
                _compare_block(archive, replica.archive, height)
            if progress:
                progress(height, last)
        with _blaming(last, scratch):
            entries = _compare_stores(store, replica)
    return Report(genesis.chain_id, last, replica.tip.app_hash.hex(), signed_height, transactions, entries)


def _run_again(archive: Archive, replica: Ledger, check_seal: SealCheck) -> tuple[bool, int]:
    parent = replica.tip
    height = parent.height + 1
    block, raws = archive.block(height), archive.txs(height)
    if block is None:
        raise AuditFailure(height, "the block is missing")
    if (block.height, block.parent_hash) != (height, parent.block_hash):
        raise AuditFailure(height, "the block does not link to its parent")
    if block.time_ms <= parent.time_ms:
        raise AuditFailure(height, "the block's time is not after its parent's")
    signed = check_seal(block, raws)
    outcome = replica.execute(block.time_ms, [decode_tx(raw) for raw in raws])
    for tx, refusal in outcome.refused:
        raise AuditFailure(height, f"no block may hold the transaction {tx.id.hex()}: {refusal.detail}")
    for name, stored, computed in zip(block.summary._fields, block.summary, outcome.summary, strict=True):
        if stored != computed:
            remedy = f"{_RESTORE}. If only a new release finds this, do not upgrade to it"
            raise AuditFailure(height, f"running the block again gives another {name}", remedy)
    replica.commit(outcome, block.hash, block.seal)
    return signed, len(raws)


def _seal_check(store: Store, replica: Ledger) -> SealCheck:
    genesis = replica.genesis

    def embedded(block: StoredBlock, raws: list[bytes]) -> bool:
        header = verify_seal(genesis, replica.validators, block.seal, raws)
        app_hash = block.summary.app_hash
        stored = Header(
            genesis.hash, block.height, block.parent_hash, block.time_ms, header.txs_hash, app_hash
        )
        if header != stored or header.hash != block.hash:
            raise Refusal("bad_proof", "the validators signed another block than the stored one")
        return True

    if genesis.engine == "embedded":
        return embedded

    from keptword.engines.cometbft import check_seal

    # It reads the stored validators, which by then have been compared with the replica's.
    audited = Ledger(genesis, store, migrate=False)
    return lambda block, _: bool(check_seal(audited, block.height))


def _compare_block(archive: Archive, replica: Archive, height: int) -> None:
    for name, read in _PARTS.items():
        if read(archive, height) != read(replica, height):
            raise AuditFailure(height, f"the stored {name} is not what the block gives")


def _compare_stores(store: Store, replica: Ledger) -> int:
    """An audit changes nothing, so projections that the next start will fold again are left out."""
    count, skipped = 0, _NOT_COMPARED if is_current(store) else (*_NOT_COMPARED, layout.META, PROJECTIONS)
    for stored, computed in zip_longest(_compared(store, skipped), _compared(replica.store, skipped)):
        if stored != computed and not _differ_by_rounding(stored, computed):
            raise _difference(min(entry[0] for entry in (stored, computed) if entry), replica)
        count += 1
    return count


def _compared(store: Store, skipped: tuple[bytes, ...]) -> Iterator[Entry]:
    return (entry for entry in store.scan(b"", b"\xff" * 256) if not entry[0].startswith(skipped))


def _differ_by_rounding(stored: Entry | None, computed: Entry | None) -> bool:
    """A forecast's inputs are floats, whose last digits depend on the machine that folded them."""
    if not (stored and computed and stored[0] == computed[0] and stored[0].startswith(FORECAST)):
        return False
    try:
        return _close(unpack(stored[1]), unpack(computed[1]))
    except _UNREADABLE:
        return False


def _close(one: Any, other: Any) -> bool:
    if type(one) is type(other) is list:
        return len(one) == len(other) and all(map(_close, one, other))
    if type(one) is type(other) is float:
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-12)
    return bool(one == other)


def _difference(key: bytes, replica: Ledger) -> AuditFailure:
    """An entry is blamed on the last block that should have written it."""
    last, shown = replica.tip.height, repr(key[:120])[1:]
    if key.startswith(PROJECTIONS):
        problem = f"the blocks and the state are sound, but the projections' entry {shown} is not"
        return AuditFailure(last, problem, "Run `keptword node rebuild`")
    if key.startswith(layout.TX_INDEX):
        height, _ = replica.archive.locate(key[1:]) or (last, 0)
        return AuditFailure(height, f"the index misplaces the transaction {key[1:].hex()}")
    for height in range(last, -1, -1):
        writes = replica.archive.writes(height)
        if key in writes and key in unpack(writes):
            return AuditFailure(height, f"the stored state under {shown} is not what that block left there")
    return AuditFailure(last, f"the entry {shown} does not follow from the blocks")


@contextmanager
def _blaming(height: int, scratch: LevelStore) -> Iterator[None]:
    """Trouble with the scratch database, such as a full disk, says nothing about the audited one."""
    try:
        yield
    except (Refusal, Halt) as error:
        if error.code.startswith("disk_") or str(scratch.path) in error.detail:
            raise
        raise AuditFailure(height, error.detail.partition("; restore")[0]) from None
    except _UNREADABLE as error:
        raise AuditFailure(height, f"what is stored cannot be read ({error!r})") from None


class _ScratchStore(LevelStore):
    def write(self, *changes: Changes, sync: bool = True) -> None:
        super().write(*changes, sync=False)


@contextmanager
def _scratch(folder: Path) -> Iterator[LevelStore]:
    """Beside the real database, because it grows as large, and the temporary folder is often in memory."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        with closing(_ScratchStore(folder)) as store:
            yield store
    finally:
        shutil.rmtree(folder, ignore_errors=True)
