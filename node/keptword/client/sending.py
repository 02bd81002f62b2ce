"""Signs transactions and sees them through to finality.

A caller who is told that a transaction was refused will sign another. So once a node may have taken it, only a
refusal that holds for ever is passed on, and every other ending is `NotFinal`. Nothing here ever signs twice.
"""

import os
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from keptword.client.answers import Receipt
from keptword.client.approvals import warn_of_approval
from keptword.client.credentials import Credentials
from keptword.client.errors import NotFinal, Rejected, TxFailed, Unavailable
from keptword.client.home import devnet_urls, load_genesis
from keptword.client.nodes import Nodes, RetryState
from keptword.client.transport import Transport
from keptword.errors import Refusal
from keptword.protocol.batches import cut
from keptword.protocol.encoding import pack
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword.protocol.summary import MAX_BLOCK_BYTES
from keptword.protocol.tx import MAX_LIFETIME_SECONDS, MAX_TX_BYTES, PASSING_REFUSALS, Tx, decode_tx, sign_tx

DEFAULT_LIFETIME_SECONDS = 3600
_RESEND_PAUSE_S = 0.2
_NO_ROOM = ("mempool_full", "busy")

GenesisSource = Genesis | str | os.PathLike[str] | None
NodeUrls = str | Sequence[str] | None


def sign(
    key: Key,
    chain_id: str,
    contract: str,
    method: str,
    args: Mapping[str, Any],
    *,
    lifetime_seconds: int = DEFAULT_LIFETIME_SECONDS,
) -> Tx:
    """Sign a call without any network. It can be sent until its lifetime ends."""
    if not 0 < lifetime_seconds <= MAX_LIFETIME_SECONDS:
        raise Refusal("bad_lifetime", "a transaction lives for between a second and 24 hours")
    return sign_tx(key, chain_id, contract, method, dict(args), int(time.time()) + lifetime_seconds)


class Sending:
    def __init__(
        self,
        nodes: NodeUrls,
        genesis: GenesisSource,
        transport: Transport,
        timeout_s: float,
        credentials: Credentials,
    ) -> None:
        urls = devnet_urls() if nodes is None else [nodes] if isinstance(nodes, str) else nodes
        self._nodes = Nodes(urls, transport, timeout_s, credentials)
        self._genesis: Genesis | None = None
        self._proves_addresses = genesis is not None
        self._known_height = 0
        """Of our own newest transaction or proof. A proof from before it is stale."""
        self._block_seconds: int | None = None
        """The time of a final block that every later answer takes into account. None until a node has been asked."""
        self._batch_bytes = MAX_BLOCK_BYTES
        """It shrinks once a node, or a proxy in front of one, has refused a batch as too large."""
        if genesis is not None or nodes is None:
            self._genesis = genesis if isinstance(genesis, Genesis) else load_genesis(genesis)
            self._nodes.chain_id = self._genesis.chain_id

    async def close(self) -> None:
        """Close the connections."""
        await self._nodes.transport.close()

    async def get(self, path: str, /, **query: object) -> Any:
        """The JSON answer of any route."""
        return await self._nodes.request(path, query)

    async def chain_id(self) -> str:
        """From the genesis if there is one, else from the first node that answers."""
        return self._nodes.chain_id or await self._ask_status()

    async def sign(self, key: Key, contract: str, method: str, args: Mapping[str, Any]) -> Tx:
        """Sign a call for this chain, to be sent within an hour."""
        chain_id = await self.chain_id()
        # Block time never goes back, so a chain that is ahead of our clock counts the hour from its own.
        expires_at = max(int(time.time()), self._block_seconds or 0) + DEFAULT_LIFETIME_SECONDS
        return sign_tx(key, chain_id, contract, method, dict(args), expires_at)

    async def call(self, key: Key, contract: str, method: str, args: Mapping[str, Any]) -> Receipt:
        """Sign a call, send it, and wait until it is final."""
        if self._block_seconds is None:
            await self._ask_status()
        return await self.send(await self.sign(key, contract, method, args))

    async def send(self, tx: Tx | bytes, *, wait: bool = True) -> Receipt:
        """Send a signed transaction. Sending it again is always safe, and gives the first receipt."""
        tx = tx if isinstance(tx, Tx) else decode_tx(tx)
        retries = self._nodes.new_retries()
        while not retries.overdue:
            proved_seconds = self._block_seconds or 0
            try:
                receipt = self._noted(
                    tx, await self._nodes.request("/v1/txs", {"wait": wait}, tx.raw, retries)
                )
            except (Unavailable, Rejected) as error:
                if error.code == "expired" and tx.expires_at >= proved_seconds:
                    try:
                        await self._confirm_expiry([tx])
                    except (Unavailable, Rejected) as doubt:
                        raise _not_final([tx], doubt.detail) from None
                    continue
                if error.code == "expiry_too_far":
                    self._block_seconds = None
                if retries.maybe_received and (
                    isinstance(error, Unavailable) or error.code in PASSING_REFUSALS
                ):
                    raise _not_final([tx], error.detail) from None
                raise
            if receipt["status"] == "failed":
                raise TxFailed(receipt)
            if receipt["status"] == "ok" or not wait:
                warn_of_approval(tx, receipt)
                return receipt
            retries.maybe_received = True
            await self._try_elsewhere()
        raise _not_final([tx], "the chain made no block with it in time")

    async def send_batch(
        self, txs: Iterable[Tx | bytes], *, wait: bool = True, events: bool = True
    ) -> list[Receipt]:
        """Send any number of transactions, to run in this order. Look at each receipt's `status`.

        Receipts are cheaper without their `events`.
        """
        queue = [tx if isinstance(tx, Tx) else decode_tx(tx) for tx in txs]
        receipts: dict[bytes, Receipt] = {}
        chunks = deque(cut(queue, self._batch_bytes, linked=not wait))
        while chunks:
            chunk, retries = chunks.popleft(), self._nodes.new_retries()
            try:
                await self._send_chunk(chunk, wait, events, retries, receipts)
            except (Unavailable, Rejected) as error:
                if error.code == "body_too_large" and not retries.maybe_received and len(chunk) > 2:
                    chunks.extendleft(reversed(self._in_smaller_batches(chunk, linked=not wait)))
                    continue
                if receipts or retries.maybe_received:
                    raise _not_final(queue, error.detail) from None
                raise
        return [receipts[tx.id] for tx in queue]

    def _in_smaller_batches(self, refused: list[Tx], linked: bool) -> list[list[Tx]]:
        half_bytes = sum(len(tx.raw) for tx in refused) // 2
        # `cut` needs room for any two transactions.
        self._batch_bytes = min(self._batch_bytes, max(half_bytes, 3 * MAX_TX_BYTES))
        middle = len(refused) // 2
        return [refused[: middle + linked], refused[middle:]]

    async def _send_chunk(
        self, chunk: list[Tx], wait: bool, events: bool, retries: RetryState, receipts: dict[bytes, Receipt]
    ) -> None:
        while not retries.overdue:
            proved_seconds = self._block_seconds or 0
            answer = await self._nodes.request(
                "/v1/txs/batch", {"wait": wait, "events": events}, pack([tx.raw for tx in chunk]), retries
            )
            unfinished, doubted, all_taken = [], [], True
            for tx, result in zip(chunk, answer["results"], strict=True):
                held_before = retries.maybe_received or (
                    tx.id in receipts and receipts[tx.id]["status"] == "pending"
                )
                receipts[tx.id] = receipt = self._noted(tx, result)
                refusal = receipt["error"] if receipt["status"] == "rejected" else None
                if held_before and refusal in PASSING_REFUSALS:
                    raise Unavailable(
                        "not_final", f"one node may hold {receipt['id']}, and another says {refusal}"
                    )
                all_taken &= refusal not in _NO_ROOM
                if refusal == "expired" and tx.expires_at >= proved_seconds:
                    doubted.append(tx)
                    unfinished.append(tx)
                elif refusal in _NO_ROOM or receipt["status"] == "pending":
                    # Those that are pending go again too, so that the rest queue behind them on any node.
                    unfinished.append(tx)
            if not unfinished or (all_taken and not wait and not doubted):
                return
            chunk = unfinished
            if doubted:
                await self._confirm_expiry(doubted)
            elif wait:
                await self._try_elsewhere()
            else:
                # What this node has admitted is not final yet, and another node could overtake it.
                await self._nodes.transport.sleep(_RESEND_PAUSE_S)
        raise Unavailable("not_final", "the chain did not take them all in time")

    async def _ask_status(self) -> str:
        """Note the newest block's height and time, and return the chain's id."""
        status = await self.get("/v1/status")
        self._nodes.height = max(self._nodes.height, status["height"])
        self._block_seconds = status["time_ms"] // 1000
        return str(status["chain_id"])

    async def _confirm_expiry(self, txs: Sequence[Tx]) -> None:
        """A node of the first release says `expired` by its own clock, while a block with the transaction may still
        be decided. So find a final block that is later. The caller then asks again, from that block's height on.
        """
        await self._ask_status()
        if any(tx.expires_at >= (self._block_seconds or 0) for tx in txs):
            self._nodes.pass_over(self._nodes.current)
            raise Unavailable("not_final", "a node's clock is past the expiry, but no final block is yet")

    async def _try_elsewhere(self) -> None:
        """A node that holds a transaction for long may be cut off from the others."""
        self._nodes.pass_over(self._nodes.current)
        await self._nodes.transport.sleep(_RESEND_PAUSE_S)

    def _noted(self, tx: Tx, answer: dict[str, Any]) -> Receipt:
        self._known_height = max(self._known_height, answer.get("height") or 0)
        self._nodes.height = max(self._nodes.height, self._known_height)
        blank: dict[str, Any] = {"id": None, "status": "pending", "height": None, "error": None, "events": []}
        return cast(Receipt, blank | answer | {"id": tx.id.hex()})


def _not_final(txs: Sequence[Tx], cause: str) -> NotFinal:
    what = f"transaction {txs[0].id.hex()}" if len(txs) == 1 else f"a batch of {len(txs)} transactions"
    remedy = "Its outcome is unknown: look it up or send the same bytes again, but do not sign it anew"
    return NotFinal(f"{what} is not known to be final: {cause}. {remedy}", txs)
