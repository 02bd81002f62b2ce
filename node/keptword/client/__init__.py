"""The SDK. Programs import its public names from `keptword`."""
