"""The members who act in a replay: their keys, names, roles and funds."""

import hmac
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from keptword.protocol.keys import Key
from keptword_devnet.tools.replay.deals import ARBITER, CARRIER, Deal, Party, fitted_name

MOST_AT_ONCE = 200


class Member(NamedTuple):
    name: str
    roles: Sequence[str]
    balance: int


class AdminCall(NamedTuple):
    contract: str
    method: str
    args: dict[str, Any]


class Keys(dict[Party, Key]):
    """Derived from the admin's key, so every replay on a chain meets the same members and stores nothing."""

    def __init__(self, admin: Key, chain_id: str) -> None:
        super().__init__()
        self._secret = hmac.digest(admin.seed, f"keptword/replay/1\n{chain_id}".encode(), "sha256")

    def __missing__(self, party: Party) -> Key:
        label = f"{party.kind}\n{party.name}".encode(errors="backslashreplace")
        return self.setdefault(party, Key(hmac.digest(self._secret, label, "sha256")))


def roles_needed(deals: Iterable[Deal]) -> dict[Party, set[str]]:
    roles: dict[Party, set[str]] = defaultdict(set)
    for deal in deals:
        roles[deal.seller].add("seller")
        roles[deal.buyer].add("buyer")
        roles[ARBITER].add("arbiter")
        if deal.ship_by is not None:
            roles[CARRIER].add("carrier")
    return dict(roles)


def choose_names(parties: Iterable[Party], keys: Keys, members: Mapping[str, Member]) -> dict[Party, str]:
    """Each party's name on the chain: the file's, unless that is not allowed or belongs to someone else."""
    taken = {member.name for member in members.values()}
    names, renamed = {}, []
    for party in sorted(parties):
        if (member := members.get(keys[party].address)) is not None:
            names[party] = member.name
        elif party.name in taken or fitted_name(party.name) != party.name:
            renamed.append(party)
        else:
            names[party] = party.name
            taken.add(party.name)
    for party in renamed:
        numbered = (f"{party.name} ({number})" for number in itertools.count(2))
        candidates = map(fitted_name, itertools.chain([party.name], numbered))
        names[party] = next(name for name in candidates if name not in taken)
        taken.add(names[party])
    return names


def admissions(
    roles: Mapping[Party, set[str]], names: Mapping[Party, str], keys: Keys, members: Mapping[str, Member]
) -> Iterator[AdminCall]:
    newcomers = []
    for party, needed in roles.items():
        address = keys[party].address
        if address not in members:
            newcomers.append({"address": address, "name": names[party], "roles": sorted(needed)})
        elif not needed <= (held := set(members[address].roles)):
            yield AdminCall("members", "set_roles", {"address": address, "roles": sorted(needed | held)})
    for start in range(0, len(newcomers), MOST_AT_ONCE):
        yield AdminCall("members", "add_many", {"members": newcomers[start : start + MOST_AT_ONCE]})


def shortfalls(deals: Iterable[Deal], keys: Keys, members: Mapping[str, Member]) -> dict[str, int]:
    """What each buyer lacks to pay for all its orders."""
    costs: Counter[str] = Counter()
    for deal in deals:
        costs[keys[deal.buyer].address] += deal.price
    for address in costs.keys() & members.keys():
        costs[address] -= members[address].balance
    return dict(+costs)


def mintings(amounts: Mapping[str, int]) -> Iterator[AdminCall]:
    pairs = list(amounts.items())
    for start in range(0, len(pairs), MOST_AT_ONCE):
        yield AdminCall("token", "mint_many", {"amounts": dict(pairs[start : start + MOST_AT_ONCE])})
