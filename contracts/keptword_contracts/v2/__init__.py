"""The built-in contracts that rules 2 change."""
