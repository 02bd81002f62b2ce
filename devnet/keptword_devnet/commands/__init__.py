"""Commands that this package adds to `keptword` through entry points."""
