"""Work on the database of a node that is not running."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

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
    home.need_ledger()
    with lock.hold(home.path), closing(LevelStore(home.ledger)) as store:
        check_identity(store, genesis)
        yield store


def rebuild_projections(home: Home, progress: Progress | None = None) -> int:
    genesis = home.genesis()
    with open_store(home, genesis) as store:
        return rebuild(store, genesis, progress)
