"""A network of real node processes on this machine's loopback."""

from keptword_devnet.launcher.devnet import Devnet
from keptword_devnet.launcher.record import DevnetNode, Status

__all__ = ["Devnet", "DevnetNode", "Status"]
