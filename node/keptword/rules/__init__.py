"""Everything that decides an app hash."""
