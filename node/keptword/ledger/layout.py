"""Where blocks live in the database. The first byte of a key says what it is.

Contract state has the keys of `rules.slots`, and projections keep to keys that start with "z".
"""

FORMAT = 2
"""Format 1 has other projections, which are folded again when it is opened. Its blocks are read as they are."""

META = b"M"
"""`[format, genesis hash]`."""
TIP = b"N"
"""`[height, lineage]` of the newest block that the state, the index and the projections have taken in."""
ENGINE = b"~"
"""Keys that start with this are the engine's own."""

BLOCK, BODY, DETAILS, VALIDATORS = b"B", b"C", b"D", b"V"
"""Each is followed by a height. Details are the texts of failures; they alone may differ between nodes."""
RESULTS, WRITES, TXS = b"R", b"W", b"T"
"""With a height, the parts of a body as format 1 stored them."""
TX_INDEX = b"i"


def at_height(kind: bytes, height: int) -> bytes:
    return kind + height.to_bytes(8)
