"""Height 0: the state and the events that a genesis stands for."""

from keptword.protocol.encoding import pack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event, Result
from keptword.rules import slots


def founding(genesis: Genesis) -> tuple[dict[bytes, bytes | None], Result]:
    validators = {each.key: [each.name, each.power] for each in genesis.validators}
    writes: dict[bytes, bytes | None] = {
        slots.VALIDATOR_LIST: pack(validators),
        slots.table_key("market", "counts", "categories"): pack(len(genesis.categories)),
    }
    events: list[Event] = []
    for address, name in genesis.admins:
        account = {"address": address, "key": address, "name": name, "roles": ["admin"], "suspended": False}
        writes[slots.ACCOUNTS + address.encode()] = pack(account)
        writes[slots.NAMES + name.encode()] = pack(address)
        events.append(
            Event("members", "member_added", {"address": address, "name": name, "roles": ["admin"]})
        )
    for name in genesis.categories:
        writes[slots.CATEGORIES + name.encode()] = pack(True)
        events.append(Event("market", "category_added", {"name": name}))
    start = genesis.created_at if genesis.pinned_clock is None else genesis.pinned_clock
    return writes, Result(None, None, 0, start, events)
