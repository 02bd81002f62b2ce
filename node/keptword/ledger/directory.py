"""Reads committed state: members, money, categories and contracts."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from keptword.host import Member
from keptword.ledger.store import Store, after
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import is_address, is_name
from keptword.rules import slots
from keptword.rules.admission import account_at, find_member
from keptword.rules.draft import Read
from keptword.rules.host.pots import Pot
from keptword.rules.linking import program_of, source_of


class Directory:
    def __init__(self, genesis: Genesis, store: Store, read: Read) -> None:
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

    def is_category(self, name: str) -> bool:
        return is_name(name) and self._read(slots.CATEGORIES + name.encode()) is not None

    def categories(self) -> list[str]:
        return [name.decode() for name, _ in self._under(slots.CATEGORIES)]

    def contracts(self, after_name: str = "", limit: int = 1000) -> list[dict[str, Any]]:
        """Name, owner, status and size, by name."""
        start = slots.LISTINGS + after_name.encode() + b"\0"
        deployed = islice(self._store.scan(start, after(slots.LISTINGS)), limit)
        names = [key[len(slots.LISTINGS) :].decode() for key, _ in deployed]
        names += [name for name in self._genesis.contracts if name > after_name]
        return [self._listing(name) for name in sorted(names)[:limit]]

    def contract(self, name: str) -> dict[str, Any] | None:
        """The listing, with the source and the methods."""
        program = program_of(self._genesis, self._read, name)
        if program is None:
            return None
        methods = [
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
            "source": source_of(self._genesis, self._read, name),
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
            "balances": sum(unpack(value) for _, value in self._under(slots.BALANCES)),
            "held": sum(Pot(*unpack(value)).left for _, value in self._under(slots.POT)),
            "fees": self._number(slots.FEES),
        }

    def approvals(self, now_ms: int = 0, limit: int = 1000) -> list[dict[str, Any]]:
        """The privileged calls that some admins, but not enough, have sent."""
        pending = []
        for digest, stored in self._under(slots.APPROVAL):
            lapses_ms, admins, contract, method, args = unpack(stored)
            if lapses_ms >= now_ms:
                call = {"id": digest.hex(), "contract": contract, "method": method, "args": args}
                needed = self._genesis.admin_threshold
                pending.append({**call, "admins": admins, "needed": needed, "expires_at": lapses_ms // 1000})
            if len(pending) == limit:
                break
        return pending

    def _listing(self, name: str) -> dict[str, Any]:
        if name in self._genesis.contracts:
            return {
                "name": name,
                "owner": None,
                "status": "built_in",
                "size": len(self._genesis.contracts[name]),
            }
        return {"name": name, **self.table_get("market", "listings", name)}

    def _number(self, slot: bytes) -> int:
        number: int = unpack(self._read(slot) or b"\0")
        return number

    def _under(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        return ((key[len(prefix) :], value) for key, value in self._store.scan(prefix, after(prefix)))
