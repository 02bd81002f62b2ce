"""The built-in contracts of rules 1. Chains hold this very text, so it never changes."""
