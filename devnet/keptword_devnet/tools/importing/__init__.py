"""Records an order history on a live chain, as facts that the admins vouch for."""
