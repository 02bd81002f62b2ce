"""Work on the database of a node that is not running."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from keptword.ledger import layout
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.rebuild import check_identity, rebuild
from keptword.operator import lock
from keptword.operator.home import Home
from keptword.protocol.genesis import Genesis

Progress = Callable[[int, int], None]
"""Takes the height reached and the last height."""


@contextmanager
def open_store(home: Home, genesis: Genesis) -> Iterator[LevelStore]:
    """Refuses a database that is in use, of another chain or of a newer format."""
    with _as_it_was_left(home, genesis) as store:
        _recover(store, genesis)
        yield store


def rebuild_projections(home: Home, progress: Progress | None = None) -> int:
    genesis = home.genesis()
    with _as_it_was_left(home, genesis) as store:
        # In this order, because recovering builds on the projections, which may be what is wrong.
        rebuild(store, genesis, progress)
        return _recover(store, genesis)


@contextmanager
def _as_it_was_left(home: Home, genesis: Genesis) -> Iterator[LevelStore]:
    home.need_ledger()
    with lock.hold(home.path), closing(LevelStore(home.ledger)) as store:
        check_identity(store, genesis)
        yield store


def _recover(store: LevelStore, genesis: Genesis) -> int:
    """Take in the last blocks of a node that was killed, as its next start would. Returns the height."""
    height, _ = check_identity(store, genesis)
    if store.get(layout.at_height(layout.BLOCK, height + 1)):
        return Ledger(genesis, store, migrate=False).tip.height
    return height
