"""Folds over events. Everything they store can be dropped and folded again."""
