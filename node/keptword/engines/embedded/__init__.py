"""The embedded engine: Tendermint consensus between the nodes' own peer ports."""

from keptword.engines.embedded.engine import EmbeddedEngine
from keptword.engines.embedded.settings import EmbeddedSettings

__all__ = ["EmbeddedEngine", "EmbeddedSettings"]
