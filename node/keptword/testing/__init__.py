"""Runs contracts in process, for tests."""
