"""Reads committed state: members, money, categories and contracts."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, cast

from keptword.answers.contracts import ContractRow, Method
from keptword.answers.money import Grant, Power
from keptword.host import Member
from keptword.ledger.store import Store, after
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import BUILT_INS, DAY, Genesis
from keptword.protocol.names import MAX_AMOUNT, is_address, is_name
from keptword.rules import slots
from keptword.rules.admission import account_at, find_member
from keptword.rules.draft import Read
from keptword.rules.host.approvals import Council, Pending, read_council
from keptword.rules.host.pots import Pot
from keptword.rules.linking import Contracts

_BURNED = slots.table_key("token", "totals", "burned")
_GRANTS = slots.table_key("members", "grants")


class ContractText(ContractRow):
    methods: list[Method]
    source: str


class Directory:
    def __init__(
        self, genesis: Genesis, store: Store, read: Read, contracts: Callable[[], Contracts]
    ) -> None:
        """`contracts` gives those of the rules in force."""
        self._contracts = contracts
        self._genesis = genesis
        self._store = store
        self._read = read

    def member(self, who: str) -> Member | None:
        """By address, key or name. The result is shared, and must not be changed."""
        if is_address(who):
            return find_member(self._read, who)
        address = self._read(slots.NAMES + who.encode()) if is_name(who) else None
        return None if address is None else account_at(self._read, unpack(address))

    def names(self, after_name: str = "", prefix: str = "") -> Iterator[tuple[str, str]]:
        """Names and their addresses in bytewise order: those beyond `after_name` that start with `prefix`."""
        start = slots.NAMES + prefix.encode()
        beyond = slots.NAMES + after_name.encode() + b"\0"
        for key, address in self._store.scan(min(max(start, beyond), after(start)), after(start)):
            yield key[len(slots.NAMES) :].decode(), unpack(address)

    def members(self, after_name: str = "", limit: int = 100, prefix: str = "") -> list[Member]:
        found = (
            account_at(self._read, address) for _, address in islice(self.names(after_name, prefix), limit)
        )
        return [account for account in found if account]

    def balance(self, address: str) -> int:
        return self._number(slots.BALANCES + address.encode())

    def fees(self) -> int:
        """What the market has earned and not yet collected."""
        return self._number(slots.FEES)

    def burned(self) -> int:
        return self._number(_BURNED)

    def is_category(self, name: str) -> bool:
        return is_name(name) and self._read(slots.CATEGORIES + name.encode()) is not None

    def categories(self) -> list[str]:
        return [name.decode() for name, _ in self._under(slots.CATEGORIES)]

    def contracts(self, after_name: str = "", limit: int = 1000) -> list[ContractRow]:
        """Name, owner, status and size, by name."""
        start = slots.LISTINGS + after_name.encode() + b"\0"
        deployed = islice(self._store.scan(start, after(slots.LISTINGS)), limit)
        names = [key[len(slots.LISTINGS) :].decode() for key, _ in deployed]
        names += [name for name in BUILT_INS if name > after_name]
        return [self._listing(name) for name in sorted(names)[:limit]]

    def contract(self, name: str) -> ContractText | None:
        """The listing, with the source and the methods."""
        program = self._contracts().program(self._read, name)
        if program is None:
            return None
        methods: list[Method] = [
            {
                "name": method.name,
                "params": [
                    {"name": p.name, "type": p.annotation, "required": p.required} for p in method.params
                ],
                "settles": method.settles,
                "doc": method.doc,
            }
            for method in program.methods.values()
        ]
        return {
            **self._listing(name),
            "methods": methods,
            "source": self._contracts().source(self._read, name) or "",
        }

    def table_get(self, contract: str, table: str, key: str) -> Any:
        stored = None if "\0" in contract + table else self._store.get(slots.table_key(contract, table, key))
        return None if stored is None else unpack(stored)

    def held(self, contract: str, key: str) -> int:
        stored = self._store.get(slots.POT + f"{contract}\0{key}".encode())
        return 0 if stored is None else Pot(*unpack(stored)).left

    def supply(self) -> dict[str, int]:
        """Each figure is counted by itself, so `minted == balances + held + fees` is a real check.

        It reads every balance and every pot that holds money.
        """
        return {
            "minted": self._number(slots.MINTED),
            "burned": self.burned(),
            "balances": sum(unpack(value) for _, value in self._under(slots.BALANCES)),
            "held": sum(Pot(*unpack(value)).left for _, value in self._under(slots.POT)),
            "fees": self.fees(),
        }

    def approvals(self, now_ms: int = 0, limit: int = 1000) -> list[dict[str, Any]]:
        """The privileged calls that some admins, but not enough, have sent, and that can still take effect."""
        kind, council = self._contracts().rules.approvals, self.council()
        calls = (kind.pending(council, self._read, *entry) for entry in self._under(kind.PREFIX))
        waiting = (
            call for call in calls if call.admins and call.lapses_ms >= now_ms and not self._is_spent(call)
        )
        return [
            {
                "id": call.id,
                **({} if call.round is None else {"round": call.round}),
                "contract": call.contract,
                "method": call.method,
                "args": call.args,
                "admins": call.admins,
                "needed": council.threshold,
                "expires_at": call.lapses_ms // 1000,
            }
            for call in islice(waiting, limit)
        ]

    def council(self) -> Council:
        return read_council(self._genesis, self._read)

    def grants(self, market_time: int) -> Iterator[Grant]:
        for key, stored in self._under(_GRANTS):
            (address, power), grant = key.decode().split(), unpack(stored)
            used = sum(amount for time, amount in grant["used"] if time + DAY > market_time)
            yield {
                "address": address,
                "power": cast(Power, power),
                "daily_limit": grant["daily_limit"],
                "used": min(used, MAX_AMOUNT),
            }

    def _is_spent(self, call: Pending) -> bool:
        """A treasurer, or a round with other arguments, may use a reference while this round is open."""
        reference = call.args.get("reference") if call.contract == "token" else None
        return reference is not None and self.table_get("token", "references", f"* {reference}") is not None

    def _listing(self, name: str) -> ContractRow:
        if name in BUILT_INS:
            return {
                "name": name,
                "owner": None,
                "status": "built_in",
                "size": len(self._contracts().frame.built_ins[name]),
            }
        listing = self.table_get("market", "listings", name)
        return {"name": name, "owner": listing["owner"], "status": listing["status"], "size": listing["size"]}

    def _number(self, slot: bytes) -> int:
        number: int = unpack(self._read(slot) or b"\0")
        return number

    def _under(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        return ((key[len(prefix) :], value) for key, value in self._store.scan(prefix, after(prefix)))
