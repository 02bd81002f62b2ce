"""Measures real node processes over HTTP, with anvil beside them."""
