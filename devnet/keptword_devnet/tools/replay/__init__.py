"""Plays an order history through a devnet as signed transactions. The escrow contract judges each order."""
