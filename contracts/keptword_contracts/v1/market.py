"""Service categories, and the contracts that members deploy."""

from typing import TypedDict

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

BUILT_IN = ("clock", "escrow", "host", "market", "members", "token")
LETTERS = "abcdefghijklmnopqrstuvwxyz"
MOST_CATEGORIES = 1000
MOST_CONTRACTS_EACH = 32


class Listing(TypedDict):
    owner: str
    status: str  # deployed, approved or revoked
    size: int


categories: Table[bool] = Table("categories")
listings: Table[Listing] = Table("listings")
sources: Table[str] = Table("sources")
counts: Table[int] = Table("counts")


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
    _count(sender(), MOST_CONTRACTS_EACH, "contracts from one member")
    check_source(source)
    sources.put(name, source)
    listings.put(name, Listing(owner=sender(), status="deployed", size=len(source)))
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


def _set_status(name: str, status: str) -> None:
    listing = listings.get(name)
    if listing is None:
        fail("unknown_contract", f"no member has deployed a contract called {name}")
    listing["status"] = status
    listings.put(name, listing)
    emit(status, {"name": name})


def _count(key: str, most: int, what: str) -> None:
    count = counts.get(key) or 0
    require(count < most, "too_many", f"there may be at most {most} {what}")
    counts.put(key, count + 1)
