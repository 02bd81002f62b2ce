"""Takes signed transactions."""

import asyncio
import binascii
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Annotated, Any, TypedDict, cast

import msgpack
import orjson
from aiohttp import web

from keptword.answers.fields import Keywords
from keptword.answers.transactions import BatchResults, FinalReceipt, Pending, Rejection
from keptword.api import parameters
from keptword.api.call import Call, to_json
from keptword.api.problems import quoted
from keptword.api.routes.transactions import TIMEOUT, WAIT
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.node.node import Node
from keptword.protocol.tx import MAX_BATCH, MAX_TX_BYTES, PASSING_REFUSALS, Tx, decode_tx

JSON, MSGPACK = "application/json", "application/msgpack"
MSGPACK_NAMES = (MSGPACK, "application/x-msgpack", "application/vnd.msgpack", "application/octet-stream", "")
MAX_GAS_WITH_EVENTS = 64_000_000
"""Events cost gas by the byte, so this bounds the size of a batch's answer."""
RECEIPTS_PER_STEP = 50
JOINING_TIMEOUT_S = 0.3

routes = Routes("Transactions")
Binary = Annotated[str, Keywords(format="binary")]
Base64 = Annotated[str, Keywords(contentEncoding="base64", description="A signed transaction.")]


class Submission(TypedDict):
    tx: Base64


class Batch(TypedDict):
    txs: Annotated[list[Base64], Keywords(maxItems=MAX_BATCH)]


@routes.post(
    "/v1/txs",
    WAIT,
    TIMEOUT,
    bodies={MSGPACK: Binary, JSON: Submission},
    answer=FinalReceipt,
    accepted=Pending,
    errors=[403],
    is_quick=True,
)
async def send_transaction(call: Call, wait: bool, timeout: float) -> web.Response:
    """Send one signed transaction.

    The answer is its receipt if it is final, and 202 if it is not yet. Sending it again is always safe.
    It is refused as `expired` only once a final block is later than its expiry, and is pending until then.
    """
    is_json = _is_json(call)
    body = await call.body(2 * MAX_TX_BYTES)
    raw = _from_base64(_json_field(body, "tx")) if is_json else body
    [answer] = await _submit(call, [raw], wait, timeout)
    outcome = _outcome(call.node, answer)
    if isinstance(outcome, Refusal):
        raise Refusal(outcome.code, outcome.detail)
    return call.respond(outcome, 202 if outcome["status"] == "pending" else 200)


@routes.post(
    "/v1/txs/batch",
    WAIT,
    TIMEOUT,
    parameters.boolean("events", "Whether receipts carry their events. Without them they cost less.", True),
    bodies={
        MSGPACK: Annotated[Binary, Keywords(description="An array of transactions, each as bin.")],
        JSON: Batch,
    },
    is_quick=True,
)
async def send_batch(call: Call, wait: bool, timeout: float, events: bool) -> BatchResults:
    """Send up to 1,000 signed transactions, which keep their order.

    There is one result for each, in the same order. One refusal does not stop the others, except that once the
    mempool is full the rest are rejected too.
    """
    is_json = _is_json(call)
    body = await call.body(call.service.settings.limits.body_bytes)
    raws = _json_batch(body) if is_json else _msgpack_batch(body)
    del body
    # Each is rendered at once, which frees its events while they are still in the processor's cache.
    results: list[orjson.Fragment] = []
    gas = 0
    for raw, answer in zip(raws, await _submit(call, raws, wait, timeout), strict=True):
        if len(results) % RECEIPTS_PER_STEP == RECEIPTS_PER_STEP - 1:
            await call.service.pacer.take_turn()
        outcome: FinalReceipt | Pending | Rejection | Refusal = _outcome(call.node, answer, events)
        if isinstance(outcome, Refusal):
            outcome = {
                "id": _id_of(raw),
                "status": "rejected",
                "error": outcome.code,
                "detail": outcome.detail,
            }
        elif events and (outcome["status"] == "ok" or outcome["status"] == "failed"):
            gas += outcome["gas"]
            if gas > MAX_GAS_WITH_EVENTS and outcome["events"]:
                outcome = {**outcome, "events": [], "events_omitted": True}
        results.append(orjson.Fragment(to_json(outcome)))
    return {"results": cast(list[FinalReceipt | Pending | Rejection], results)}


async def _submit(call: Call, raws: Sequence[bytes], wait: bool, timeout_s: float) -> list[Tx | Refusal]:
    # The place is taken first, so that a request refused for want of one has sent nothing.
    with call.service.waiting.place() if wait else nullcontext():
        # A client that hangs up must not leave half of its batch admitted.
        answers = await asyncio.shield(call.node.submit(raws))
        if _may_have_just_joined(call.node, answers):
            answers = await _after_next_block(call, raws, answers)
        if wait:
            await call.node.wait_final([tx.id for tx in answers if isinstance(tx, Tx)], timeout_s)
    return answers


def _may_have_just_joined(node: Node, answers: Sequence[Tx | Refusal]) -> bool:
    """Another node may have told the client of a block that is still on its way here."""
    return len(node.mempool) > 0 and {getattr(answer, "code", None) for answer in answers} == {"not_a_member"}


async def _after_next_block(
    call: Call, raws: Sequence[bytes], answers: list[Tx | Refusal]
) -> list[Tx | Refusal]:
    node = call.node
    with call.service.waiting.place():
        if await node.wait_height(call.ledger.tip.height + 1, JOINING_TIMEOUT_S):
            return await asyncio.shield(node.submit(raws))
    return answers


def _outcome(node: Node, answer: Tx | Refusal, with_events: bool = True) -> FinalReceipt | Pending | Refusal:
    if isinstance(answer, Refusal):
        if answer.code not in PASSING_REFUSALS:
            return answer
        caution = (
            "If it was sent before, that copy may still run, so send the same bytes rather than sign anew"
        )
        return Refusal(answer.code, f"{answer.detail}. {caution}")
    if not node.mempool.get(answer.id):
        if receipt := node.receipt(answer.id, with_events):
            return cast(FinalReceipt, receipt)
        # We have relayed it, so it is no longer ours alone to refuse.
        if (why := node.dropped(answer.id)) and why.code not in PASSING_REFUSALS:
            return why
    return {"id": answer.id.hex(), "status": "pending"}


def _id_of(raw: bytes) -> str | None:
    try:
        return decode_tx(raw).id.hex()
    except Refusal:
        return None


def _is_json(call: Call) -> bool:
    media_type = call.request.headers.get("Content-Type", "").partition(";")[0].strip().lower()
    if media_type != JSON and media_type not in MSGPACK_NAMES:
        raise Refusal(
            "unsupported_media_type", f"Content-Type must be {MSGPACK} or {JSON}, not {quoted(media_type)}"
        )
    return media_type == JSON


def _json_field(body: bytes, name: str) -> Any:
    shape = '{"tx": BASE64}' if name == "tx" else '{"txs": [BASE64, ...]}'
    # Base64 has no brackets, and a body of nothing else would decode to fifty times its size.
    if body.count(b"[") + body.count(b"{") > 16:
        raise Refusal("malformed", f"the body must be {shape}")
    if body.count(b",") > MAX_BATCH:
        raise _too_many()
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Refusal("malformed", f"the body must be {shape}, and is not JSON: {error}") from None
    if type(document) is not dict or name not in document:
        raise Refusal("malformed", f"the body must be {shape}")
    return document[name]


def _from_base64(text: Any) -> bytes:
    if type(text) is not str:
        raise Refusal("malformed", "a transaction in JSON is a base64 string")
    # The base64 command wraps its lines, and some libraries use the URL alphabet or leave the padding off.
    for blank in " \r\n":
        text = text.replace(blank, "")
    text = text.replace("-", "+").replace("_", "/")
    try:
        return binascii.a2b_base64(text + "=" * (-len(text) % 4), strict_mode=True)
    except ValueError as error:
        raise Refusal("malformed", f"a transaction in JSON is a base64 string: {error}") from None


def _json_batch(body: bytes) -> list[bytes]:
    texts = _json_field(body, "txs")
    if type(texts) is not list:
        raise Refusal("malformed", "txs must be a list of base64 strings")
    if len(texts) > MAX_BATCH:
        raise _too_many()
    return [*map(_from_base64, texts)]


def _msgpack_batch(body: bytes) -> list[bytes]:
    """Reads item by item and takes no nested container, so that nothing grows beyond the body's size."""
    malformed = Refusal("malformed", "a batch is a MessagePack array of transactions, each wrapped as bin")
    reader = msgpack.Unpacker(max_buffer_size=len(body) + 1, max_array_len=0, max_map_len=0)
    reader.feed(body)
    try:
        count = reader.read_array_header()
        if count > MAX_BATCH:
            raise _too_many()
        raws = [reader.unpack() for _ in range(count)]
    except (ValueError, OverflowError, msgpack.UnpackException):
        raise malformed from None
    if reader.tell() != len(body) or not {*map(type, raws)} <= {bytes}:
        raise malformed
    return raws


def _too_many() -> Refusal:
    return Refusal("batch_too_large", f"a batch holds at most {MAX_BATCH} transactions; split it")
