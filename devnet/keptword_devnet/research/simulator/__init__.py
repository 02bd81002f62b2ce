"""Runs the real consensus driver and ledger on a fake clock, network and disk. A seed decides everything."""

from keptword_devnet.research.simulator.simulation import Report, simulate

__all__ = ["Report", "simulate"]
