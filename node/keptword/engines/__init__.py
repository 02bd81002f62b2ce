"""Consensus engines: each orders transactions and drives the ledger."""
