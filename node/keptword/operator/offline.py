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
    home.need_ledger()
    with lock.hold(home.path), closing(LevelStore(home.ledger)) as store:
        height, _ = check_identity(store, genesis)
        if store.get(layout.at_height(layout.BLOCK, height + 1)):
            # The node was killed. Opening its ledger takes in the last blocks, as its next start would.
            Ledger(genesis, store, migrate=False)
        yield store


def rebuild_projections(home: Home, progress: Progress | None = None) -> int:
    genesis = home.genesis()
    with open_store(home, genesis) as store:
        return rebuild(store, genesis, progress)
