"""Where everything lives in the database. The first byte of a key says what it is."""

from keptword.protocol.names import MAX_AMOUNT

FORMAT = 1

META = b"M"
"""`[format, genesis hash]`."""
TIP = b"N"
"""`[height, lineage]`."""
ENGINE = b"~"
"""Keys that start with this are the engine's own."""

BLOCK, TXS, RESULTS, DETAILS, WRITES, VALIDATORS = b"B", b"T", b"R", b"D", b"W", b"V"
"""Each is followed by a height. Details are the texts of failures; they alone may differ between nodes."""
TX_INDEX = b"i"

# State, whose writes the app hash covers. Projections keep to keys that start with "z".
TABLE, POT, TIMER, TIMER_COUNT, APPROVAL = b"c", b"p", b"q", b"n", b"a"
FEES = b"xfees"
CLOCK = b"xclock"
OUTAGES = b"xoutages"

NEVER = MAX_AMOUNT


def at_height(kind: bytes, height: int) -> bytes:
    return kind + height.to_bytes(8)


def table_key(contract: str, table: str, key: str = "") -> bytes:
    return f"c{contract}\0{table}\0{key}".encode()


def timer_key(due: int, contract: str, key: str) -> bytes:
    return TIMER + due.to_bytes(8) + f"{contract}\0{key}".encode()


def timer_due(key: bytes) -> int:
    return int.from_bytes(key[1:9])


ACCOUNTS = table_key("members", "accounts")
NAMES = table_key("members", "names")
REPLACEMENT_KEYS = table_key("members", "keys")
VALIDATOR_LIST = table_key("members", "nodes", "validators")
OBSERVER_LIST = table_key("members", "nodes", "observers")
BALANCES = table_key("token", "balances")
MINTED = table_key("token", "totals", "minted")
CATEGORIES = table_key("market", "categories")
LISTINGS = table_key("market", "listings")
SOURCES = table_key("market", "sources")
