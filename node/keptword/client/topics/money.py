"""Members, their money and their powers."""

from collections.abc import AsyncGenerator, Iterable, Mapping
from typing import Any, cast

from keptword.answers.fields import Role
from keptword.answers.money import Approval, Approvals, Movement, Power, Powers, Supply
from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking, blocking_stream
from keptword.client.errors import NotFound
from keptword.client.reading import Who, segment
from keptword.client.verifying import Verifying
from keptword.protocol.approvals import RIDER, call_hash
from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.keys import Key

STATEMENT_PAGE_SIZE = 1000


def statement_path(who: Who | None) -> str:
    return "/v1/fees/statement" if who is None else f"/v1/accounts/{segment(who)}/statement"


def given(**args: object) -> dict[str, Any]:
    """Rules 1 refuses an argument that it does not know, even a nil."""
    return {name: value for name, value in args.items() if value is not None}


class Money(Verifying):
    async def add_member(self, admin: Key, address: str | Key, name: str, roles: Iterable[Role]) -> Receipt:
        """Admit a member. A registrar's key may admit a buyer or a seller."""
        address = address.address if isinstance(address, Key) else address
        return await self.call(admin, "members", "add", {"address": address, "name": name, "roles": [*roles]})

    async def mint(self, admin: Key, to: Who, amount: int, reference: str | None = None) -> Receipt:
        """Create `amount` cents for a member. A treasurer's key may too. A `reference` mints once on the chain."""
        args = given(to=await self.address(to), amount=amount, reference=reference)
        return await self.call(admin, "token", "mint", args)

    async def transfer(self, payer: Key, to: Who, amount: int, reference: str | None = None) -> Receipt:
        """Pay a member `amount` cents, outside any escrow. A payer can use each `reference` once."""
        args = given(to=await self.address(to), amount=amount, reference=reference)
        return await self.call(payer, "token", "transfer", args)

    async def burn(self, owner: Key, amount: int, reference: str | None = None) -> Receipt:
        """Destroy `amount` cents of the owner's, which the marketplace pays out elsewhere."""
        return await self.call(owner, "token", "burn", given(amount=amount, reference=reference))

    async def collect_fees(self, admin: Key, to: Who, amount: int, reference: str | None = None) -> Receipt:
        """Pay a member `amount` cents of the market's fees. A treasurer's key may too."""
        args = given(to=await self.address(to), amount=amount, reference=reference)
        return await self.call(admin, "token", "collect_fees", args)

    async def supply(self) -> Supply:
        """Where all the money is."""
        return cast(Supply, await self.get("/v1/supply"))

    async def statement(
        self, who: Who | None, *, since: int | None = None, until: int | None = None, after: str | None = None
    ) -> AsyncGenerator[Movement, None]:
        """A member's movements, oldest first, or with None those of the market's fees. `after` is a `cursor`."""
        while True:
            page = await self.get(
                statement_path(who), since=since, until=until, after=after, limit=STATEMENT_PAGE_SIZE
            )
            for movement in page["movements"]:
                yield movement
            if page["next"] in (None, after):
                return
            after = page["next"]

    async def grant(self, admin: Key, member: Who, power: Power, daily_limit: int | None = None) -> Receipt:
        """Let a member act alone. The limit counts members for a registrar, and cents for a treasurer."""
        args = given(address=await self.address(member), power=power, daily_limit=daily_limit)
        return await self.call(admin, "members", "grant", args)

    async def revoke(self, admin: Key, member: Who, power: Power) -> Receipt:
        """Take a power back."""
        args = {"address": await self.address(member), "power": power}
        return await self.call(admin, "members", "revoke", args)

    async def set_admins(self, admin: Key, admins: Iterable[Who], threshold: int) -> Receipt:
        """Name all the admins, in any order, and how many of them must agree. Each must be a member already."""
        addresses = sorted([await self.address(who) for who in admins])
        return await self.call(admin, "members", "set_admins", {"admins": addresses, "threshold": threshold})

    async def powers(self) -> Powers:
        """The admins, and every power that they have granted."""
        return cast(Powers, await self.get("/v1/powers"))

    async def configure(
        self,
        admin: Key,
        *,
        fee_bps: int | None = None,
        windows: Mapping[str, int] | None = None,
        currency: str | None = None,
        heartbeat_seconds: int | None = None,
    ) -> Receipt:
        """Change some of the market's terms. Open orders keep their fee and their windows."""
        args = given(fee_bps=fee_bps, currency=currency, heartbeat_seconds=heartbeat_seconds)
        return await self.call(
            admin, "market", "configure", args | given(windows={**(windows or {})} or None)
        )

    async def approvals(self) -> Approvals:
        """The calls that wait for more admins."""
        return cast(Approvals, await self.get("/v1/approvals"))

    async def approval(self, approval_id: str) -> Approval:
        """The waiting call with this id. The id covers the call, so a node cannot slip another in under it."""
        for each in (await self.approvals())["approvals"]:
            if call_hash(each["contract"], each["method"], each["args"]).hex() == approval_id.lower():
                return each | {"id": approval_id.lower()}
        raise NotFound(
            "unknown_approval",
            f"no call {approval_id!r} waits for approval: it may have taken effect or lapsed. "
            "`keptword approvals list` shows those that wait",
        )

    async def approve(self, admin: Key, approval_id: str) -> Receipt:
        """Approve the waiting call with this id. From rules 2 on, it cannot count for a later, equal call."""
        call = await self.approval(approval_id)
        rider = {RIDER: call["id"]} if "round" in call and call["contract"] in BUILT_INS else {}
        return await self.call(admin, call["contract"], call["method"], call["args"] | rider)


class BlockingMoney(Blocking):
    add_member = blocking(Money.add_member)
    mint = blocking(Money.mint)
    transfer = blocking(Money.transfer)
    burn = blocking(Money.burn)
    collect_fees = blocking(Money.collect_fees)
    supply = blocking(Money.supply)
    statement = blocking_stream(Money.statement)
    grant = blocking(Money.grant)
    revoke = blocking(Money.revoke)
    set_admins = blocking(Money.set_admins)
    powers = blocking(Money.powers)
    configure = blocking(Money.configure)
    approvals = blocking(Money.approvals)
    approval = blocking(Money.approval)
    approve = blocking(Money.approve)
