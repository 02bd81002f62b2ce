"""Setting up, running and repairing a node."""
