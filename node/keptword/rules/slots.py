"""The keys of contract state. `writes_hash` covers them, so their spelling is part of the rules."""

from keptword.protocol.names import MAX_AMOUNT

TABLE, POT, TIMER, TIMER_COUNT, APPROVAL = b"c", b"p", b"q", b"n", b"a"
FEES = b"xfees"
CLOCK = b"xclock"
OUTAGES = b"xoutages"
"""The latest outages, each as `[start, end]` in market time."""
RULES = b"xrules"
"""Each change of rules so far, as `[height, version, release]`."""
OUTAGE_COUNT, OUTAGE = b"xoutagecount", b"o"
"""From rules 2 on, every outage: its number, to `[start, the seconds lost in it and in all before it]`."""
ROUND, ABSENT = b"A", b"s"
"""From rules 2 on, by the hash of an admins' call: its open round, and how many it had and who was absent."""
USAGE = b"U"
"""From rules 2 on, by address: what a member has used of its quotas."""
TXS_FIRST = b"xtxsfirst"
"""From rules 2 on, present after a block whose timers used up its budget before any transaction ran."""

NEVER = MAX_AMOUNT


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
QUOTAS = table_key("market", "quotas")
TERMS = table_key("market", "terms", "changed")
COUNCIL = table_key("members", "council", "seated")
