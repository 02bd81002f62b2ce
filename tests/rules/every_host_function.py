"""A contract that lets its caller reach every host function of rules 1. Its own names are those that rules 2 added."""

from typing import Any, TypedDict

from keptword.host import (
    Member,
    Table,
    admins_agree,
    call,
    cancel_timer,
    check_source,
    emit,
    export,
    fail,
    feedback,
    has_role,
    held,
    hold,
    is_category,
    is_name,
    member,
    move_clock,
    now,
    obligation,
    outage,
    pay,
    reputation,
    require,
    sender,
    set_timer,
    setting,
    settles,
    sha256,
    timer,
    tx_id,
    unhex,
)


class Mark(TypedDict):
    due: int


values: Table[Any] = Table("values")
admins: Table[Mark] = Table("admins")


def outages() -> list[int]:
    return [outage(now() - ago) for ago in (0, 10, 100, 1000)]


def open_order(who: str) -> Member | None:
    return member(who)


@export
def look(who: str, text: str) -> int:
    facts = [sender(), tx_id(), open_order(who), has_role(who, "seller"), is_category(text), is_name(text)]
    counts = [reputation(who, role, "general", 600) for role in ("buyer", "seller")]
    emit("seen", {"facts": facts, "counts": counts, "text": [sha256(text), unhex(text)], "down": outages()})
    return 0 if text in ("toys", "00ff") else setting(text)


@export
@settles
def store(key: str, value: Any) -> Any:
    before = values.get(key)
    if value is None:
        values.delete(key)
    else:
        values.put(key, value)
    return before


@export
def tell(kind: str, value: Any) -> None:
    emit(kind, {"order": value, "pot": value, "address": value})


@export
def take(key: str, amount: int) -> None:
    hold(key, amount)


@export
@settles
def give(key: str, to: str, parts: int) -> None:
    require(parts > 0, "no_parts", "parts must be positive")
    pay(key, to, held(key) // parts)


@export
def mark(key: str, who: str, role: str, other: str, kept: bool) -> None:
    feedback(key, who, role, other, "general", kept, "said so")


@export
def oblige(key: str, seller: str, state: str) -> None:
    obligation(key, seller, state)


@export
@settles
def arm(key: str, count: int) -> None:
    admins.put(key, Mark(due=now() + 20))
    for postponed in range(count):
        set_timer(now() + 20 + postponed, key)


@export
def disarm(key: str) -> None:
    armed = admins.get(key)
    cancel_timer(armed["due"] if armed else 0, key)


@export
def search(item: Any, count: int) -> None:
    emit("found", {"in": item in range(count), "out": item not in range(1, count, 2)})


@export
def govern(what: str) -> None:
    if what == "clock":
        move_clock(1, False)
    if what == "source":
        check_source("")
    emit("agreed", {"yes": admins_agree()})


@export
def relay(contract: str, method: str, args: dict[str, Any], times: int) -> None:
    emit("relayed", {"answers": [call(contract, method, args) for _ in range(times)]})


@timer
def ring(key: str) -> None:
    emit("rang", {"key": key, "by": sender() + tx_id(), "down": outages()})
    if key == "fail":
        fail("rang_false", "this timer fails")
    if key == "spin":
        emit("spun", {"sum": sum([2 * number for number in range(20_000)])})
    if key in ("soon", "again") and now() % 3:
        set_timer(now() + (5 if key == "soon" else 60), key)
    if held(key):
        pay(key, sender(), 1)
