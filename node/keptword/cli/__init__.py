"""The `keptword` command."""
