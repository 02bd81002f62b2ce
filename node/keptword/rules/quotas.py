"""How much one member may make the chain store, and its timers run, in a day.

- A member that has used up a quota is refused before its transaction enters a block, so a refusal stores nothing.
- A quota is renewed when a day of market time ends, and not little by little. So all nodes refuse alike until then,
  and none includes a moment later what another has told a client that it refused.
- Plain calls have a quota apart. Nothing that a member does with contracts can keep it from finishing its orders.
- Admins have no quota, so that a chain can always be governed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from keptword.errors import Refusal
from keptword.host import Member
from keptword.protocol.genesis import BUILT_INS, DAY
from keptword.protocol.tx import Tx
from keptword.rules import slots
from keptword.rules.draft import Read
from keptword.rules.packing import pack, unpack

PLAIN_TX_BYTES = 1024

Kind = Literal[0, 1, 2]
PLAIN: Kind = 0
CONTRACTS: Kind = 1
TIMERS: Kind = 2
_WHAT = ("bytes for plain calls", "bytes for contracts and large calls", "gas for unapproved timers")


@dataclass(frozen=True, slots=True, kw_only=True)
class Quota:
    daily: tuple[int, int, int]
    """By `Kind`: bytes for plain calls, bytes for all other calls, and gas for its unapproved contracts' timers."""
    suspended_weight: int
    """What a suspended member uses counts this many times."""
    result_bytes: int
    """What any result takes besides its own bytes: its place in the indexes, and the words of its failure."""
    plain_gas_per_byte: int
    """A plain call is not measured, as that would slow every order. Its gas bounds what it stores."""

    def size_of(self, leaf: bytes, writes: Mapping[bytes, bytes | None], timers: int) -> int:
        """What a call leaves on the disk besides its transaction.

        A write is stored in the state and in its block, and an event in its block and in projections. Each timer that
        the call sets will leave a result even if it is dropped, so that is counted now.
        """
        written = sum(len(slot) + len(value or b"") + 8 for slot, value in writes.items())
        return 2 * (len(leaf) + written) + self.result_bytes * (1 + timers)


def is_plain(tx: Tx) -> bool:
    """Whether it is a short call to a built-in contract, whose cost the rules' own code bounds."""
    return len(tx.raw) <= PLAIN_TX_BYTES and tx.contract in BUILT_INS and tx.method != "deploy"


class Usages(dict[str, list[int]]):
    """By address, what a member has used of each `Kind`, and then the day on which it did."""

    def __init__(self, quota: Quota, read: Read) -> None:
        self.quota = quota
        self._read = read

    def __missing__(self, address: str) -> list[int]:
        stored = self._read(slots.USAGE + address.encode())
        usage = self[address] = unpack(stored) if stored else [0, 0, 0, 0]
        return usage

    def used(self, address: str, kind: Kind, now: int) -> int:
        usage = self[address]
        return usage[kind] if usage[3] == now // DAY else 0

    def allowed(self, account: Member, kind: Kind) -> int | None:
        """None for an admin."""
        if "admin" in account["roles"]:
            return None
        times: int = unpack(self._read(slots.QUOTAS + account["address"].encode()) or pack(1))
        return times * self.quota.daily[kind]

    def may_be_over(self, account: Member, kind: Kind) -> bool:
        return self[account["address"]][kind] >= self.quota.daily[kind]

    def check(self, account: Member, kind: Kind, now: int) -> None:
        allowed = self.allowed(account, kind)
        if allowed is not None and self.used(account["address"], kind, now) >= allowed:
            raise Refusal(
                "over_quota",
                f"{account['name']} has used its {allowed:,} {_WHAT[kind]} today. The quota is renewed at midnight "
                "UTC of market time, and the admins can raise it with `keptword contract quota`",
            )


class BlockUsages(Usages):
    """Each member's usage is read once in a block, and written once."""

    def __init__(self, quota: Quota, read: Read) -> None:
        super().__init__(quota, read)
        self._changed: dict[str, list[int]] = {}

    def add(self, account: Member, kind: Kind, now: int, amount: int) -> None:
        address = account["address"]
        usage = self._changed[address] = self[address]
        if usage[3] != now // DAY:
            usage[:] = 0, 0, 0, now // DAY
        usage[kind] += amount * self.quota.suspended_weight if account["suspended"] else amount

    def writes(self) -> dict[bytes, bytes | None]:
        return {slots.USAGE + address.encode(): pack(usage) for address, usage in self._changed.items()}
