"""Who may send what, and when. The mempool and execution apply the same rules."""

from collections.abc import Callable

from keptword.errors import Refusal
from keptword.host import Member
from keptword.protocol.tx import MAX_LIFETIME_SECONDS, Tx
from keptword.rules import slots
from keptword.rules.draft import Read
from keptword.rules.packing import unpack

CLOCK_SKEW_SECONDS = 60
"""Allowed on top of a transaction's lifetime inside a block, whose proposer's clock is not the admitting node's."""

CACHED_ACCOUNTS = 4096


def account_at(read: Read, address: str) -> Member | None:
    stored = read(slots.ACCOUNTS + address.encode())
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
    if account is None and (address := read(slots.REPLACEMENT_KEYS + address_or_key.encode())):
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


def check_sender(accounts: Accounts, tx: Tx, settles: Callable[[str, str], bool]) -> Member:
    """The member that the transaction acts for."""
    account = accounts[tx.sender] or find_member(accounts.read, tx.sender)
    if account is None:
        raise Refusal("not_a_member", f"{tx.sender} is not a member; an admin must add it first")
    if account["key"] != tx.sender:
        raise Refusal(
            "key_replaced", f"this key of {account['name']} has been replaced; sign with the new one"
        )
    if account["suspended"] and not settles(tx.contract, tx.method):
        raise Refusal("suspended", f"{account['name']} is suspended, and may only finish what it has begun")
    return account


def duplicate() -> Refusal:
    return Refusal("duplicate", "this transaction is in the chain already")
