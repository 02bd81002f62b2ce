"""Checks whose database this is, and folds its projections again from the events."""

import logging
import time
from collections.abc import Callable
from itertools import islice

from keptword.errors import Halt, Refusal
from keptword.ledger import layout
from keptword.ledger.archive import Archive
from keptword.ledger.store import Store, after
from keptword.projections.fold import BlockFold
from keptword.projections.position import EDITION, FOLDED_UP_TO, PROJECTIONS
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Result
from keptword.rules import upgrade

PROGRESS_SECONDS = 5

log = logging.getLogger(__name__)


def check_identity(store: Store, genesis: Genesis) -> tuple[int, bytes]:
    """Refuse a database that this release or this chain cannot use. Returns its height and lineage."""
    meta, tip = store.get(layout.META), store.get(layout.TIP)
    if meta is None:
        raise Refusal(
            "not_a_ledger", "this database is not a Keptword ledger; point the node at another folder"
        )
    version, *identity = unpack(meta)
    if version > layout.FORMAT:
        raise Refusal(
            "newer_format",
            f"the database has format {version} and this release reads {layout.FORMAT}; upgrade keptword",
        )
    if identity != [genesis.hash]:
        raise Refusal(
            "other_chain",
            f"the database belongs to another chain than this genesis ({genesis.chain_id}); "
            "use the genesis file that it was made with, or an empty data folder",
        )
    if tip is None:
        raise Halt("database_damaged", "the database has lost its height; restore a backup")
    height, lineage = unpack(tip)
    return height, lineage


def is_current(store: Store) -> bool:
    """Whether the projections are whole, and as this release stores them."""
    height, _ = unpack(store.get(layout.TIP) or b"")
    return store.get(FOLDED_UP_TO) == pack([height, EDITION])


def rebuild(store: Store, genesis: Genesis, progress: Callable[[int, int], None] | None = None) -> int:
    """Drop every projection and fold it again. Returns the height; `progress` gets each height and the last.

    Without `progress` the log tells how far it has come, which is also how a devnet's launcher knows to keep waiting.

    The position is dropped first and written last, so a rebuild that is killed starts again when the ledger is
    next opened. This is also how an older database is migrated, after which older releases refuse it by its format.
    """
    last, _ = check_identity(store, genesis)
    progress = progress or _logging_progress()
    store.write({FOLDED_UP_TO: None, layout.META: pack([layout.FORMAT, genesis.hash])})
    entries = store.scan(PROJECTIONS, after(PROJECTIONS))
    while doomed := {key: None for key, _ in islice(entries, 10_000)}:
        store.write(doomed, sync=False)
    archive, root, changes = Archive(store), b"", upgrade.changes(store.get)
    for height in range(last + 1):
        rules = upgrade.rules_at(genesis, changes, height)
        fold = BlockFold(rules, store.get, archive.position_key, genesis, height)
        for leaf in archive.results(height):
            fold.apply(Result.decode(leaf))
        root, reputation, orders = fold.finish(root)
        block = archive.block(height)
        if block is None or block.summary.trust_root != root:
            raise Halt(
                "database_damaged", f"the events of height {height} are not those signed; restore a backup"
            )
        store.write(reputation, orders, sync=False)
        progress(height, last)
    store.write({FOLDED_UP_TO: pack([last, EDITION])})
    return last


def _logging_progress() -> Callable[[int, int], None]:
    logged_at = time.monotonic()

    def progress(height: int, last: int) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at >= PROGRESS_SECONDS:
            logged_at = time.monotonic()
            log.info("folded the projections of %d of %d blocks", height, last, extra={"folded": height})

    return progress
