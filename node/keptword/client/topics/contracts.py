"""The market that contracts run in: its categories and its clock."""

from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking
from keptword.client.verifying import Verifying
from keptword.protocol.keys import Key


class Contracts(Verifying):
    async def add_category(self, admin: Key, name: str) -> Receipt:
        """Register a category."""
        return await self.call(admin, "market", "add_category", {"name": name})

    async def advance_clock(self, admin: Key, seconds: int) -> Receipt:
        """Move a dev chain's market time ahead."""
        return await self.call(admin, "clock", "advance", {"seconds": seconds})


class BlockingContracts(Blocking):
    add_category = blocking(Contracts.add_category)
    advance_clock = blocking(Contracts.advance_clock)
