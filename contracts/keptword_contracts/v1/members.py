"""Who may take part: members and their keys, validators and observers.

A privileged call takes effect once as many admins as genesis demands have each sent the very same call.
"""

from typing import Any

from keptword.host import Member, Table, admins_agree, emit, export, fail, is_name, require, sender, unhex

ROLES = ("buyer", "seller", "carrier", "arbiter")
MOST_AT_ONCE = 200
MOST_VALIDATORS = 64
MOST_OBSERVERS = 256
MOST_POWER = 1_000_000

accounts: Table[Member] = Table("accounts")
names: Table[str] = Table("names")
keys: Table[str] = Table("keys")  # every replacement key there has been, so that none is used twice
nodes: Table[dict[str, list[Any]]] = Table("nodes")  # validators and observers: key -> [name, power]


@export
def add(address: str, name: str, roles: list[str]) -> None:
    """Admins admit a member."""
    if admins_agree():
        _add(address, name, roles)


@export
def add_many(members: list[dict[str, Any]]) -> None:
    """Admins admit up to 200 members, each an address, a name and roles: all of them or none."""
    require(len(members) <= MOST_AT_ONCE, "too_many", f"at most {MOST_AT_ONCE} members at once")
    if admins_agree():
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
        require("admin" not in _account(address)["roles"], "is_admin", "replace an admin's key instead")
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


def _add(address: str, name: str, roles: list[str]) -> None:
    _check_unused(address)
    _check_name(name)
    require(names.get(name) is None, "name_taken", f"another member is called {name}")
    roles = _checked_roles(roles)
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
