"""Trust mathematics."""
