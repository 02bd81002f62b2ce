"""Folds admissions into a numbered list of names, because the state does not say who came first.

A member keeps its name and is never removed, so the list only grows.
"""

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Result
from keptword.rules.draft import Read

ADMITTED = b"z+"
"""Alone, it holds how many there are. Followed by a number from 0 on, it holds that member's name."""


def admitted_count(read: Read) -> int:
    count: int = unpack(read(ADMITTED) or b"\0")
    return count


def admitted_name(read: Read, number: int) -> str:
    return (read(ADMITTED + number.to_bytes(8)) or b"").decode()


class AdmissionFold:
    """One block's changes."""

    def __init__(self, read: Read) -> None:
        self._read = read
        self._names: list[str] = []

    def apply(self, result: Result) -> None:
        for contract, kind, data in result.events:
            if kind == "member_added" and contract == "members" and type(name := data.get("name")) is str:
                self._names.append(name)

    def finish(self) -> dict[bytes, bytes | None]:
        if not self._names:
            return {}
        first = admitted_count(self._read)
        names = {
            ADMITTED + number.to_bytes(8): name.encode() for number, name in enumerate(self._names, first)
        }
        return {**names, ADMITTED: pack(first + len(names))}
