"""Who may send what, and when. The mempool and execution apply the same rules."""

from collections import deque
from collections.abc import Callable

from keptword.errors import Refusal
from keptword.host import Member
from keptword.ledger import layout
from keptword.projections.position import Read
from keptword.protocol.encoding import unpack
from keptword.protocol.tx import MAX_LIFETIME_SECONDS, Tx

CLOCK_SKEW_SECONDS = 60
"""Allowed on top of a transaction's lifetime inside a block, whose proposer's clock is not the admitting node's."""

RECENT_BLOCKS = 64
CACHED_ACCOUNTS = 4096


def account_at(read: Read, address: str) -> Member | None:
    stored = read(layout.ACCOUNTS + address.encode())
    return None if stored is None else unpack(stored)


class Accounts(dict[str, Member | None]):
    """Members by address, for as long as no transaction changes one. Index it to read, and change nothing."""

    def __init__(self, read: Read) -> None:
        self.read = read

    def __missing__(self, address: str) -> Member | None:
        account = account_at(self.read, address) if len(address) == 64 and address.isascii() else None
        if account:
            if len(self) >= CACHED_ACCOUNTS:
                self.clear()
            self[address] = account
        return account


def find_member(read: Read, address_or_key: str) -> Member | None:
    account = account_at(read, address_or_key)
    if account is None and (address := read(layout.REPLACEMENT_KEYS + address_or_key.encode())):
        return account_at(read, unpack(address))
    return account


def check_terms(tx: Tx, chain_id: str, now: int, skew_seconds: int = 0) -> None:
    if tx.chain_id != chain_id:
        raise Refusal(
            "wrong_chain", f"it was signed for the chain {tx.chain_id[:60]!r}, and this is {chain_id!r}"
        )
    if tx.expires_at < now:
        raise Refusal("expired", f"it expired at {tx.expires_at}, and block time is {now}; sign it again")
    if tx.expires_at > now + MAX_LIFETIME_SECONDS + skew_seconds:
        raise Refusal("expiry_too_far", f"expires_at must lie within 24 hours of block time, which is {now}")


def check_sender(accounts: Accounts, tx: Tx, settles: Callable[[str, str], bool]) -> str:
    """The address that the transaction acts for."""
    account = accounts[tx.sender] or find_member(accounts.read, tx.sender)
    if account is None:
        raise Refusal("not_a_member", f"{tx.sender} is not a member; an admin must add it first")
    if account["key"] != tx.sender:
        raise Refusal(
            "key_replaced", f"this key of {account['name']} has been replaced; sign with the new one"
        )
    if account["suspended"] and not settles(tx.contract, tx.method):
        raise Refusal("suspended", f"{account['name']} is suspended, and may only finish what it has begun")
    return account["address"]


class FinalIds:
    """Says whether a transaction is in the chain, going to the disk at most once for each."""

    def __init__(self, read: Read, height: int) -> None:
        self._read = read
        self._height = height
        self._blocks: deque[list[bytes]] = deque()
        self._recent: set[bytes] = set()

    def holds(self, tx: Tx) -> bool:
        if tx.id in self._recent:
            return True
        if tx.absent_up_to < self._height - len(self._blocks):
            if self._read(layout.TX_INDEX + tx.id) is not None:
                return True
            tx.absent_up_to = self._height
        return False

    def advance(self, ids: list[bytes]) -> None:
        """Follow a block that has been committed."""
        self._height += 1
        self._blocks.append(ids)
        self._recent.update(ids)
        while len(self._blocks) > RECENT_BLOCKS:
            self._recent.difference_update(self._blocks.popleft())


def duplicate() -> Refusal:
    return Refusal("duplicate", "this transaction is in the chain already")
