"""A small marketplace on Keptword. Start with `market.py`; docs/launch.md goes through the rest."""
