"""Members' contracts, and the market that they run in: its categories and its clock."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Any, cast

from keptword.answers.contracts import DryRunReceipt, PotPage, Quotas, ResultReceipt, TablePage
from keptword.answers.events import ChainEvent
from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking
from keptword.client.reading import Who, segment, spelled
from keptword.client.sending import DEFAULT_LIFETIME_SECONDS
from keptword.client.verifying import Verifying
from keptword.errors import Refusal
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, decode_tx
from keptword.protocol.unsigned import unsigned_tx, without_signature


class Contracts(Verifying):
    async def add_category(self, admin: Key, name: str) -> Receipt:
        """Register a category."""
        return await self.call(admin, "market", "add_category", {"name": name})

    async def advance_clock(self, admin: Key, seconds: int) -> Receipt:
        """Move a dev chain's market time ahead."""
        return await self.call(admin, "clock", "advance", {"seconds": seconds})

    async def read(
        self, contract: str, method: str, args: Mapping[str, Any] | None = None, *, sender: Who | None = None
    ) -> Any:
        """What a contract's method returns, on the node's word. It needs no key, and may change nothing."""
        try:
            text = json.dumps(dict(args or {}), separators=(",", ":"))
        except TypeError as error:
            raise Refusal("bad_arguments", f"a read takes JSON arguments; use dry_run ({error})") from None
        path = f"/v1/contracts/{segment(contract)}/read/{segment(method)}"
        return (await self.get(path, args=text, sender=sender and spelled(sender)))["returned"]

    async def dry_run(
        self, sender: Who, contract: str, method: str, args: Mapping[str, Any]
    ) -> DryRunReceipt:
        """What a member's call would do now, with its gas and events. Nothing is signed, sent or kept."""
        key = sender.public if isinstance(sender, Key) else bytes.fromhex((await self.account(sender))["key"])
        expires_at = int(time.time()) + DEFAULT_LIFETIME_SECONDS
        return await self.dry_run_tx(
            unsigned_tx(key, await self.chain_id(), contract, method, dict(args), expires_at)
        )

    async def dry_run_tx(self, tx: Tx | bytes) -> DryRunReceipt:
        """`dry_run` for a signed transaction. The node does not get its signature, and so cannot send it."""
        blank = without_signature(tx if isinstance(tx, Tx) else decode_tx(tx))
        return cast(DryRunReceipt, await self._nodes.request("/v1/dry-run", {}, blank.raw))

    async def table(
        self,
        contract: str,
        name: str,
        *,
        prefix: str | None = None,
        limit: int = 50,
        after: str | None = None,
    ) -> TablePage:
        """Entries of a contract's table, by key. Pass a page's `next` as `after` to go on."""
        path = f"/v1/contracts/{segment(contract)}/tables/{segment(name)}"
        return cast(TablePage, await self.page(path, "entries", limit, after, prefix=prefix))

    async def pots(
        self, contract: str, *, prefix: str | None = None, limit: int = 50, after: str | None = None
    ) -> PotPage:
        """The pots in which a contract holds money, by key. Pass a page's `next` as `after` to go on."""
        path = f"/v1/contracts/{segment(contract)}/pots"
        return cast(PotPage, await self.page(path, "pots", limit, after, prefix=prefix))

    async def receipt_of(self, event: ChainEvent) -> ResultReceipt:
        """The receipt that holds an event. For `timer failed`, its `error` and `detail` say why."""
        height, index, _ = map(int, event["cursor"].split("-"))
        return cast(ResultReceipt, await self.get(f"/v1/blocks/{height}/receipts/{index}"))

    async def return_pots(self, admin: Key, contract: str, pots: Sequence[str]) -> Receipt:
        """Pay up to 50 pots of a revoked contract back to their payers."""
        return await self.call(admin, "market", "return_pots", {"name": contract, "pots": [*pots]})

    async def quotas(self, who: Who) -> Quotas:
        """What a member has used of its daily quotas."""
        return cast(Quotas, await self.get(f"/v1/accounts/{segment(who)}/quotas"))

    async def set_quota(self, admin: Key, who: Who, times: int) -> Receipt:
        """Give a member a multiple of the usual daily quotas."""
        return await self.call(
            admin, "market", "set_quota", {"address": await self.address(who), "times": times}
        )


class BlockingContracts(Blocking):
    add_category = blocking(Contracts.add_category)
    advance_clock = blocking(Contracts.advance_clock)
    read = blocking(Contracts.read)
    dry_run = blocking(Contracts.dry_run)
    dry_run_tx = blocking(Contracts.dry_run_tx)
    table = blocking(Contracts.table)
    pots = blocking(Contracts.pots)
    receipt_of = blocking(Contracts.receipt_of)
    return_pots = blocking(Contracts.return_pots)
    quotas = blocking(Contracts.quotas)
    set_quota = blocking(Contracts.set_quota)
