"""How well each score would have predicted an order history."""
