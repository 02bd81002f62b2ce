"""The HTTP API and the explorer. `server.serve` starts it, and docs/api.md describes it."""
