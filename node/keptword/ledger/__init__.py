"""Applies blocks to the state and stores the result. It knows no consensus engine."""
