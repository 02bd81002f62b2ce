"""The market's terms, its service categories, the contracts that members deploy, and history from before the chain.

The admins approve an import once, by a hash. Each of its batches holds the hash of the next, so only the approved
orders can be recorded, in one order, and each once.
"""

from typing import Any, TypedDict

from keptword.builtin_host import admins, return_pot
from keptword.host import (
    Table,
    admins_agree,
    call,
    check_source,
    emit,
    export,
    fail,
    is_name,
    member,
    now,
    require,
    sender,
    sha256,
    unhex,
)

RULES = 2
BUILT_IN = ("clock", "escrow", "host", "market", "members", "token")
LETTERS = "abcdefghijklmnopqrstuvwxyz"
MOST_CATEGORIES = 1000
MOST_CONTRACTS_EACH = 32
MOST_POTS_AT_ONCE = 50
MOST_TIMES_QUOTA = 1000
MOST_FEE_BPS = 5000
MOST_IMPORTS = 10_000
MOST_BATCH_ORDERS = 500
MOST_BATCH_NAMES = 40
MOST_PRICE = 9_007_199_254_740_991
WINDOWS = ("report", "grace", "review", "ruling")
DAY = 86_400


class Listing(TypedDict):
    owner: str
    status: str  # deployed, approved or revoked
    size: int
    by_admin: bool  # only then can it be the manifest of an upgrade. A listing from rules 1 lacks this field.


class Import(TypedDict):
    file_hash: str
    before: int  # how many orders earlier imports recorded
    orders: int
    recorded: int
    next_batch: str  # its hash, or "" after the last


categories: Table[bool] = Table("categories")
listings: Table[Listing] = Table("listings")
sources: Table[str] = Table("sources")
counts: Table[int] = Table("counts")
quotas: Table[int] = Table("quotas")  # by address: how many times the usual quotas a member has
terms: Table[dict[str, Any]] = Table("terms")  # under "changed": what differs from the genesis
imports: Table[Import] = Table("imports")  # numbered from 1. Only the newest takes batches.


@export
def configure(
    fee_bps: int | None = None,
    windows: dict[str, int] | None = None,
    currency: str | None = None,
    heartbeat_seconds: int | None = None,
) -> None:
    """Admins change the market's terms. Open orders keep the fee and the windows that they were opened with."""
    _need_admin()
    change: dict[str, Any] = {}
    if fee_bps is not None:
        require(0 <= fee_bps <= MOST_FEE_BPS, "bad_terms", f"fee_bps runs from 0 to {MOST_FEE_BPS}")
        change["fee_bps"] = fee_bps
    if windows:
        for name, seconds in windows.items():
            require(name in WINDOWS, "bad_terms", "the windows are report, grace, review and ruling")
            require(1 <= seconds <= 366 * DAY, "bad_terms", "a window lasts from one second to 366 days")
        change["windows"] = windows
    if currency is not None:
        is_code = len(currency) == 3 and all(letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ" for letter in currency)
        require(is_code, "bad_terms", "a currency is a code of three capital letters, such as EUR")
        change["currency"] = currency
    if heartbeat_seconds is not None:
        require(4 <= heartbeat_seconds <= DAY, "bad_terms", "a heartbeat lasts from four seconds to a day")
        change["heartbeat_seconds"] = heartbeat_seconds
    require(len(change) > 0, "bad_terms", "name at least one of the terms to change")
    if admins_agree():
        changed = terms.get("changed") or {"windows": {}}
        for name, value in change.items():
            if name == "windows":
                changed["windows"].update(value)
            else:
                changed[name] = value
        terms.put("changed", changed)
        emit("configured", change)


@export
def add_category(name: str) -> None:
    """Admins register a service category."""
    if admins_agree():
        _add_category(name)


@export
def deploy(name: str, source: str) -> None:
    """A member publishes a contract. Its code never changes, and it cannot score anyone until it is approved."""
    require(member(sender()) is not None, "not_a_member", "only a member may deploy, not a contract")
    plain = 0 < len(name) <= 32 and name[0] in LETTERS and all(c in LETTERS + "0123456789_" for c in name)
    require(plain, "bad_name", "a contract's name is a small letter and up to 31 more, digits or underscores")
    require(name not in BUILT_IN and listings.get(name) is None, "name_taken", f"{name} exists already")
    by_admin = sender() in admins()
    if not by_admin:  # an admin must always be able to propose an upgrade
        _count(sender(), MOST_CONTRACTS_EACH, "contracts from one member")
    check_source(source)
    sources.put(name, source)
    listings.put(name, Listing(owner=sender(), status="deployed", size=len(source), by_admin=by_admin))
    emit("deployed", {"name": name, "owner": sender()})


@export
def approve(name: str) -> None:
    """Admins let a contract emit feedback."""
    if admins_agree():
        _set_status(name, "approved")


@export
def revoke(name: str) -> None:
    """Admins stop a contract from scoring anyone or taking more money. It can still pay out what it holds."""
    if admins_agree():
        _set_status(name, "revoked")


@export
def return_pots(name: str, pots: list[str]) -> None:
    """Admins pay up to 50 pots of a revoked contract back to their payers. A pot that is empty by now is skipped."""
    _need_admin()
    require(0 < len(pots) <= MOST_POTS_AT_ONCE, "too_many", f"name 1 to {MOST_POTS_AT_ONCE} pots at once")
    if _listing(name)["status"] != "revoked":
        fail("not_revoked", f"the admins must revoke {name} before they return its pots")
    if admins_agree():
        amounts = [amount for amount in [return_pot(name, pot) for pot in pots] if amount]
        emit("pots_returned", {"name": name, "pots": len(amounts), "amount": sum(amounts)})


@export
def set_quota(address: str, times: int) -> None:
    """Admins give a member a multiple of the usual daily quotas. 1 takes that back."""
    _need_admin()
    require(1 <= times <= MOST_TIMES_QUOTA, "bad_terms", f"times runs from 1 to {MOST_TIMES_QUOTA}")
    account = member(address)
    if account is None:
        fail("unknown_member", f"{address} is not a member's address")
    if admins_agree():
        quotas.put(account["address"], times)
        emit("quota_set", {"address": account["address"], "times": times})


@export
def approve_import(file_hash: str, first_batch: str, orders: int, kept: int, before: int) -> None:
    """Admins vouch for a history of orders. An earlier import that is unfinished takes no more batches.

    `before` is how many orders have been imported so far. It keeps a plan from counting an order that was recorded
    after the plan was made.
    """
    _need_admin()
    for digest in (file_hash, first_batch):
        require(len(digest) == 64 and unhex(digest) is not None, "bad_import", "a hash is 64 hex digits")
    require(
        orders > 0 and 0 <= kept <= orders, "bad_import", "an import has orders, and at most all are kept"
    )
    number = counts.get("imports") or 0
    last = imports.get(str(number))
    so_far = last["before"] + last["recorded"] if last else 0
    require(before == so_far, "stale_import", f"{so_far} orders are imported by now; run the import again")
    require(not last or last["next_batch"] != first_batch, "stale_import", "this import is approved already")
    if admins_agree():
        _count("imports", MOST_IMPORTS, "imports")
        approved = Import(
            file_hash=file_hash, before=before, orders=orders, recorded=0, next_batch=first_batch
        )
        imports.put(str(number + 1), approved)
        emit(
            "import_approved", {"import": number + 1, "file_hash": file_hash, "orders": orders, "kept": kept}
        )


@export
def import_batch(
    seller_names: list[str], category_names: list[str], orders: list[list[int]], next_batch: str
) -> None:
    """Any admin records the next batch of the approved import. Sellers and categories that are new are admitted.

    An order is `[seller, category, price, ordered_at, decided_at, kept]`. The first two are places in the lists of
    names, and `kept` is 1 or 0. It was decided when the seller performed, or else at the deadline that it missed.
    """
    _need_admin()
    require(
        len(orders) <= MOST_BATCH_ORDERS and max(len(seller_names), len(category_names)) <= MOST_BATCH_NAMES,
        "too_many",
        f"a batch has at most {MOST_BATCH_ORDERS} orders, and {MOST_BATCH_NAMES} sellers and categories each",
    )
    # No name is empty or holds a line break, so no two batches have the same text.
    lines = [next_batch, *seller_names, "", *category_names, ""]
    require(next_batch == "" or unhex(next_batch) is not None, "bad_import", "a hash is 64 hex digits")
    require(all(is_name(name) for name in seller_names + category_names), "bad_name", "a name is not allowed")
    time = now()
    for order in orders:
        require(len(order) == 6, "bad_import", "an order has six numbers")
        seller, category, price, ordered_at, decided_at, kept = order
        is_named = 0 <= seller < len(seller_names) and 0 <= category < len(category_names)
        require(
            is_named and 0 < price <= MOST_PRICE and 0 <= kept <= 1, "bad_import", "an order is malformed"
        )
        require(0 <= decided_at <= time, "bad_time", "an imported order must be decided by now")
        lines.append(f"{seller} {category} {price} {ordered_at} {decided_at} {kept}")
    number = counts.get("imports") or 0
    current = imports.get(str(number))
    if current is None or current["next_batch"] != sha256("\n".join(lines)):
        fail("wrong_batch", "this is not the next batch of an import that the admins have approved")
    current["recorded"] += len(orders)
    current["next_batch"] = next_batch
    is_whole = current["recorded"] == current["orders"]
    require(is_whole == (next_batch == ""), "bad_import", "the admins approved another number of orders")
    imports.put(str(number), current)
    for name in category_names:
        if categories.get(name) is None:
            _add_category(name)
    sellers = call("members", "admit_imported", {"seller_names": seller_names})
    emit(
        "history_imported",
        {"import": number, "sellers": sellers, "categories": category_names, "orders": orders},
    )


def _add_category(name: str) -> None:
    require(is_name(name), "bad_name", "a category has 1 to 64 printable characters, with no space at an end")
    require(categories.get(name) is None, "name_taken", f"the category {name} exists already")
    _count("categories", MOST_CATEGORIES, "categories")
    categories.put(name, True)
    emit("category_added", {"name": name})


def _need_admin() -> None:
    """For a call that checks its arguments before any admin's approval is counted."""
    require(sender() in admins(), "not_admin", "only an admin's own transaction may do this")


def _listing(name: str) -> Listing:
    listing = listings.get(name)
    if listing is None:
        fail("unknown_contract", f"no member has deployed a contract called {name}")
    return listing


def _set_status(name: str, status: str) -> None:
    listing = _listing(name)
    listing["status"] = status
    listings.put(name, listing)
    emit(status, {"name": name})


def _count(key: str, most: int, what: str) -> None:
    count = counts.get(key) or 0
    require(count < most, "too_many", f"there may be at most {most} {what}")
    counts.put(key, count + 1)
