"""The host functions: what stands behind the stubs in `keptword.host`."""
