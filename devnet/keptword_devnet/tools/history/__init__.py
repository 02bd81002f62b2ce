"""Order histories, read from files as people save them."""

from keptword_devnet.tools.history.model import History, OrderRow, ReadOptions
from keptword_devnet.tools.history.options import history_options
from keptword_devnet.tools.history.reader import read_history

__all__ = ["History", "OrderRow", "ReadOptions", "history_options", "read_history"]
