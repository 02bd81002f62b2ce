"""Where blocks live in the database. The first byte of a key says what it is.

Contract state has the keys of `rules.slots`, and projections keep to keys that start with "z".
"""

FORMAT = 2
"""Format 1 differs only in its projections, which are folded again when it is opened."""

META = b"M"
"""`[format, genesis hash]`."""
TIP = b"N"
"""`[height, lineage]`."""
ENGINE = b"~"
"""Keys that start with this are the engine's own."""

BLOCK, TXS, RESULTS, DETAILS, WRITES, VALIDATORS = b"B", b"T", b"R", b"D", b"W", b"V"
"""Each is followed by a height. Details are the texts of failures; they alone may differ between nodes."""
TX_INDEX = b"i"


def at_height(kind: bytes, height: int) -> bytes:
    return kind + height.to_bytes(8)
