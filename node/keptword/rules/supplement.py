"""The second leaf of an account in a role, from rules 2 on: the facts that its standing has no room for.

A client of the first release checks the standing's encoding, so that stays as it is. This leaf is a map, so that later
rules can add to it. An account that has none of these facts has no such leaf.
"""

from dataclasses import dataclass, field
from typing import Self

from keptword.protocol.encoding import pack, unpack
from keptword.rules.record import Segment


def supplement_key(account: str, role: str) -> bytes:
    return f"more/{role}/{account}".encode()


@dataclass(slots=True)
class Supplement:
    excused: dict[Segment, int] = field(default_factory=dict)
    """The marks that were withdrawn from n."""

    def encode(self) -> bytes:
        return pack(
            {"excused": [[*segment, count] for segment, count in sorted(self.excused.items()) if count]}
        )

    @classmethod
    def decode(cls, leaf: bytes) -> Self:
        return cls({(category, band): count for category, band, count in unpack(leaf)["excused"]})
