"""Members and their money."""

from collections.abc import Iterable

from keptword.answers.fields import Role
from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking
from keptword.client.reading import Who
from keptword.client.verifying import Verifying
from keptword.protocol.keys import Key


class Money(Verifying):
    async def add_member(self, admin: Key, address: str | Key, name: str, roles: Iterable[Role]) -> Receipt:
        """Admit a member."""
        address = address.address if isinstance(address, Key) else address
        return await self.call(admin, "members", "add", {"address": address, "name": name, "roles": [*roles]})

    async def mint(self, admin: Key, to: Who, amount: int) -> Receipt:
        """Create `amount` cents for a member."""
        return await self.call(admin, "token", "mint", {"to": await self.address(to), "amount": amount})

    async def transfer(self, payer: Key, to: Who, amount: int) -> Receipt:
        """Pay a member `amount` cents, outside any escrow."""
        return await self.call(payer, "token", "transfer", {"to": await self.address(to), "amount": amount})


class BlockingMoney(Blocking):
    add_member = blocking(Money.add_member)
    mint = blocking(Money.mint)
    transfer = blocking(Money.transfer)
