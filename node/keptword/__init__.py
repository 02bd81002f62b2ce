"""Keptword: reputation from what escrow contracts saw happen. Programs start at `keptword.client`."""
