"""Who may take part: members and their keys, the admins and the powers that they grant, validators and observers.

- A privileged call takes effect once the threshold of admins have each sent the very same call.
- A power acts only in its holder's own transaction, never through a contract, and never while it is suspended.
- No admin holds a power, so an admin's call is always an approval and never acts alone.
"""

from typing import Any, TypedDict

from keptword.builtin_host import admins
from keptword.host import (
    Member,
    Table,
    admins_agree,
    emit,
    export,
    fail,
    is_name,
    now,
    require,
    sender,
    sha256,
    tx_id,
    unhex,
)

ROLES = ("buyer", "seller", "carrier", "arbiter")
REGISTRARS_ROLES = ("buyer", "seller")
POWERS = ("registrar", "treasurer")
MOST_AT_ONCE = 200
MOST_ADMINS = 64
MOST_GRANTS = 200
MOST_LIMIT = 9_007_199_254_740_991
MOST_VALIDATORS = 64
MOST_OBSERVERS = 256
MOST_POWER = 1_000_000
HOUR = 3600
DAY = 24 * HOUR


class Council(TypedDict):
    threshold: int
    seats: dict[str, str]  # each admin, to the transaction that seated it, or "" for a founder


class Grant(TypedDict):
    daily_limit: int | None
    used: list[list[int]]  # for each recent hour: [the time of its last use, its sum]


accounts: Table[Member] = Table("accounts")
names: Table[str] = Table("names")
keys: Table[str] = Table("keys")  # every replacement key there has been, so that none is used twice
nodes: Table[dict[str, list[Any]]] = Table("nodes")  # validators and observers: key -> [name, power]
council: Table[Council] = Table("council")  # under "seated", once it differs from the genesis
grants: Table[Grant] = Table("grants")  # "ADDRESS POWER"
counts: Table[int] = Table("counts")


@export
def add(address: str, name: str, roles: list[str]) -> None:
    """Admins admit a member. A registrar may admit a buyer or a seller."""
    if _may_admit(1):
        _add(address, name, roles)


@export
def add_many(members: list[dict[str, Any]]) -> None:
    """Admins, or a registrar, admit up to 200 members, each an address, a name and roles: all of them or none."""
    require(len(members) <= MOST_AT_ONCE, "too_many", f"at most {MOST_AT_ONCE} members at once")
    if _may_admit(len(members)):
        for entry in members:
            address, name, roles = entry.get("address"), entry.get("name"), entry.get("roles")
            if (
                len(entry) == 3
                and isinstance(address, str)
                and isinstance(name, str)
                and isinstance(roles, list)
            ):
                _add(address, name, roles)
            else:
                fail("bad_arguments", "each member is a map of address, name and roles")


@export
def admit_imported(seller_names: list[str]) -> list[str]:
    """The market contract gets the addresses of an import's sellers. Nobody else may call this.

    A new seller's address is a hash, so nobody holds its key until the admins give it one with `replace_key`.
    """
    require(sender() == "market", "not_built_in", "only the market contract admits an import's sellers")
    addresses = []
    for name in seller_names:
        address = names.get(name)
        if address is None:
            address = sha256(f"keptword/keyless/1\n{tx_id()}\n{name}")
            _add(address, name, ["seller"])
        else:
            require("seller" in _account(address)["roles"], "not_a_seller", f"the member {name} is no seller")
        addresses.append(address)
    return addresses


@export
def set_roles(address: str, roles: list[str]) -> None:
    """Admins change what a member may take on. Its open orders go on as before."""
    if admins_agree():
        account = _account(address)
        account["roles"] = _checked_roles(roles) + (["admin"] if "admin" in account["roles"] else [])
        accounts.put(address, account)
        emit("roles_set", {"address": address, "roles": account["roles"]})


@export
def suspend(address: str) -> None:
    """Admins bar a member from new business. It can still finish its orders and move its money."""
    if admins_agree():
        require(
            "admin" not in _account(address)["roles"], "is_admin", "replace an admin's key or seat instead"
        )
        _set_suspended(address, True)


@export
def reinstate(address: str) -> None:
    """Admins end a suspension."""
    if admins_agree():
        _set_suspended(address, False)


@export
def replace_key(address: str, key: str) -> None:
    """Admins give a member a new key in place of a lost or leaked one. Address, funds, orders and record stay."""
    if admins_agree():
        _set_key(address, key)


@export
def rotate_key(key: str) -> None:
    """A member replaces its own key."""
    _set_key(sender(), key)


@export
def grant(address: str, power: str, daily_limit: int | None = None) -> None:
    """Admins let a member act alone, as a registrar or a treasurer. Granting a power again changes its limit.

    The limit holds for any 24 hours. It counts members for a registrar, and cents for a treasurer.
    """
    _check_admin()
    _check_power(power)
    is_limit = daily_limit is None or 0 <= daily_limit <= MOST_LIMIT
    require(is_limit, "bad_limit", f"a daily limit runs from 0 to {MOST_LIMIT}")
    require("admin" not in _account(address)["roles"], "is_admin", "a power needs a member that is no admin")
    if admins_agree():
        held = grants.get(f"{address} {power}")
        if held is None:
            _count_grants(1)
        grants.put(f"{address} {power}", Grant(daily_limit=daily_limit, used=held["used"] if held else []))
        emit("power_granted", {"address": address, "power": power, "daily_limit": daily_limit})


@export
def revoke(address: str, power: str) -> None:
    """Admins take a power back, whichever key its holder has by now."""
    _check_admin()
    _check_power(power)
    if admins_agree():
        require(_revoke(address, power), "not_granted", f"{address} is no {power}")


@export
def use_treasury(address: str, amount: int) -> None:
    """The token contract counts a mint or a collection against a treasurer's limit. Nobody else may call this."""
    require(sender() == "token", "not_built_in", "only the token contract counts what a treasurer does")
    _use(address, "treasurer", amount, "cents")


@export
def set_admins(admins: list[str], threshold: int) -> None:
    """Admins name all the admins, and how many must agree. One who leaves stays a member, and its approvals lapse."""
    _check_admin()
    require(1 <= len(admins) <= MOST_ADMINS, "bad_admins", f"there are 1 to {MOST_ADMINS} admins")
    require(1 <= threshold <= len(admins), "bad_admins", f"the threshold runs from 1 to {len(admins)}")
    for address in admins:
        require(admins.count(address) == 1, "bad_admins", f"{address} is named twice")
        require(not _account(address)["suspended"], "bad_admins", f"{address} is suspended")
    if admins_agree():
        council.put("seated", Council(threshold=threshold, seats=_reseat(admins)))
        emit("admins_set", {"admins": admins, "threshold": threshold})


@export
def add_validator(key: str, name: str, power: int = 1) -> None:
    """Admins give a node a vote."""
    if admins_agree():
        require(1 <= power <= MOST_POWER, "bad_power", f"voting power runs from 1 to {MOST_POWER}")
        _add_node("validators", MOST_VALIDATORS, key, name, power)
        emit("validator_added", {"key": key, "name": name, "power": power})


@export
def remove_validator(key: str) -> None:
    """Admins take a node's vote away."""
    if admins_agree():
        require(_remove_node("validators", key) > 0, "last_validator", "a chain needs at least one validator")
        emit("validator_removed", {"key": key})


@export
def add_observer(key: str, name: str) -> None:
    """Admins let a node follow the chain without a vote."""
    if admins_agree():
        _add_node("observers", MOST_OBSERVERS, key, name, 0)
        emit("observer_added", {"key": key, "name": name})


@export
def remove_observer(key: str) -> None:
    """Admins shut an observer out."""
    if admins_agree():
        _remove_node("observers", key)
        emit("observer_removed", {"key": key})


def _check_admin() -> None:
    require(sender() in admins(), "not_admin", "only an admin's own transaction may do this")


def _check_power(power: str) -> None:
    require(power in POWERS, "bad_power", "the powers are registrar and treasurer")


def _may_admit(count: int) -> bool:
    if sender() in admins():
        return admins_agree()
    _use(sender(), "registrar", count, "members")
    return True


def _use(address: str, power: str, amount: int, unit: str) -> None:
    """An hour's uses count until a day after the last of them. That bounds the record, and errs on the safe side."""
    held = grants.get(f"{address} {power}")
    if held is None:
        fail("not_admin", f"only an admin's or a {power}'s own transaction may do this")
    if amount == 0:
        return
    time, limit = now(), held["daily_limit"]
    used = [hour for hour in held["used"] if hour[0] + DAY > time]
    if limit is not None:
        left = max(0, limit - sum(hour[1] for hour in used))
        require(
            amount <= left,
            "over_limit",
            f"this takes {amount} {unit}, and the {power} has {left} left of its {limit} for any 24 hours",
        )
    same_hour = used.pop()[1] if used and used[-1][0] // HOUR == time // HOUR else 0
    held["used"] = [*used, [time, min(same_hour + amount, MOST_LIMIT)]]
    grants.put(f"{address} {power}", held)


def _revoke(address: str, power: str) -> bool:
    if grants.get(f"{address} {power}") is None:
        return False
    grants.delete(f"{address} {power}")
    _count_grants(-1)
    emit("power_revoked", {"address": address, "power": power})
    return True


def _count_grants(change: int) -> None:
    count = (counts.get("grants") or 0) + change
    require(count <= MOST_GRANTS, "too_many", f"there may be at most {MOST_GRANTS} grants")
    counts.put("grants", count)


def _reseat(chosen: list[str]) -> dict[str, str]:
    """Whoever stays keeps its seat, and with it the approvals that it has given."""
    seated = council.get("seated")
    before = admins()
    seats = seated["seats"] if seated else {}
    for address in before:
        if address not in chosen:
            _set_admin(address, False)
    for address in chosen:
        if address not in before:
            _set_admin(address, True)
            for power in POWERS:
                _revoke(address, power)
    return {address: seats.get(address, "") if address in before else tx_id() for address in chosen}


def _set_admin(address: str, is_admin: bool) -> None:
    account = _account(address)
    others = [role for role in account["roles"] if role != "admin"]
    account["roles"] = [*others, "admin"] if is_admin else others
    accounts.put(address, account)
    emit("roles_set", {"address": address, "roles": account["roles"]})


def _add(address: str, name: str, roles: list[str]) -> None:
    _check_unused(address)
    _check_name(name)
    require(names.get(name) is None, "name_taken", f"another member is called {name}")
    roles = _checked_roles(roles)
    is_allowed = all(role in REGISTRARS_ROLES for role in roles) or sender() in admins()
    require(is_allowed, "not_admin", "a registrar admits only buyers and sellers")
    accounts.put(address, Member(address=address, key=address, name=name, roles=roles, suspended=False))
    names.put(name, address)
    emit("member_added", {"address": address, "name": name, "roles": roles})


def _account(address: str) -> Member:
    account = accounts.get(address)
    if account is None:
        fail("unknown_member", f"{address} is not a member's address")
    return account


def _set_suspended(address: str, suspended: bool) -> None:
    account = _account(address)
    account["suspended"] = suspended
    accounts.put(address, account)
    emit("suspended" if suspended else "reinstated", {"address": address})


def _set_key(address: str, key: str) -> None:
    account = _account(address)
    _check_unused(key)
    account["key"] = key
    accounts.put(address, account)
    keys.put(key, address)
    emit("key_replaced", {"address": address, "key": key})


def _add_node(kind: str, most: int, key: str, name: str, power: int) -> None:
    _check_key(key)
    _check_name(name)
    listed = nodes.get(kind) or {}
    require(key not in listed, "already_listed", f"this key is one of the {kind} already")
    require(all(node[0] != name for node in listed.values()), "name_taken", f"another node is called {name}")
    require(len(listed) < most, "too_many", f"there may be at most {most} {kind}")
    listed[key] = [name, power]
    nodes.put(kind, listed)


def _remove_node(kind: str, key: str) -> int:
    listed = nodes.get(kind) or {}
    require(key in listed, "not_listed", f"{key} is not one of the {kind}")
    listed.pop(key)
    nodes.put(kind, listed)
    return len(listed)


def _checked_roles(roles: list[str]) -> list[str]:
    require(
        all(role in ROLES for role in roles), "bad_role", "the roles are buyer, seller, carrier and arbiter"
    )
    return [role for index, role in enumerate(roles) if roles.index(role) == index]


def _check_name(name: str) -> None:
    require(is_name(name), "bad_name", "a name has 1 to 64 printable characters, with no space at an end")


def _check_key(key: str) -> None:
    require(len(key) == 64 and unhex(key) is not None, "bad_address", "a key is 64 lowercase hex digits")


def _check_unused(key: str) -> None:
    _check_key(key)
    require(
        accounts.get(key) is None and keys.get(key) is None, "already_member", "this key is or was a member's"
    )
