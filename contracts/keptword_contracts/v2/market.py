"""The market's terms, its service categories, and the contracts that members deploy."""

from typing import Any, TypedDict

from keptword.builtin_host import admins, return_pot
from keptword.host import (
    Table,
    admins_agree,
    check_source,
    emit,
    export,
    fail,
    is_name,
    member,
    require,
    sender,
)

RULES = 2
BUILT_IN = ("clock", "escrow", "host", "market", "members", "token")
LETTERS = "abcdefghijklmnopqrstuvwxyz"
MOST_CATEGORIES = 1000
MOST_CONTRACTS_EACH = 32
MOST_POTS_AT_ONCE = 50
MOST_TIMES_QUOTA = 1000
MOST_FEE_BPS = 5000
WINDOWS = ("report", "grace", "review", "ruling")
DAY = 86_400


class Listing(TypedDict):
    owner: str
    status: str  # deployed, approved or revoked
    size: int
    by_admin: bool  # only then can it be the manifest of an upgrade. A listing from rules 1 lacks this field.


categories: Table[bool] = Table("categories")
listings: Table[Listing] = Table("listings")
sources: Table[str] = Table("sources")
counts: Table[int] = Table("counts")
quotas: Table[int] = Table("quotas")  # by address: how many times the usual quotas a member has
terms: Table[dict[str, Any]] = Table("terms")  # under "changed": what differs from the genesis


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
        require(
            is_name(name), "bad_name", "a category has 1 to 64 printable characters, with no space at an end"
        )
        require(categories.get(name) is None, "name_taken", f"the category {name} exists already")
        _count("categories", MOST_CATEGORIES, "categories")
        categories.put(name, True)
        emit("category_added", {"name": name})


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
