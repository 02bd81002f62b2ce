"""Runs a call without keeping it: a dry run of a transaction, or a contract's read-only method.

Anyone may ask, and each run may take as long as a transaction. So they wait their turn, and together take at most a
quarter of the node's time.
"""

import asyncio
import binascii
from dataclasses import dataclass, field
from time import monotonic
from typing import Annotated, Any, NotRequired, TypedDict, cast
from weakref import WeakKeyDictionary

import orjson

from keptword.answers.contracts import DryRunReceipt, ReadResult
from keptword.answers.fields import Document, Keywords
from keptword.api import lookup, parameters
from keptword.api.call import Call, Service
from keptword.api.problems import bad_parameter
from keptword.api.routes.contracts import NAME, check_contract
from keptword.api.routes.submission import JSON, MSGPACK, Binary
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.dry_run import DryRun
from keptword.protocol.tx import MAX_TX_BYTES, Tx, decode_tx
from keptword.protocol.unsigned import NOBODY, unsigned_tx

REST_PER_SECOND_RUN = 3
SHORTEST_REST_S = 0.005
"""Shorter rests add up until they are worth a pause."""
MAX_ARGS_CHARACTERS = 4096
_SHAPE = '{"tx": BASE64}, or {"sender", "contract", "method", "args"}'

routes = Routes("Contracts")


class Rehearsed(TypedDict):
    """Either `tx`, or the other fields."""

    tx: NotRequired[Annotated[str, Keywords(contentEncoding="base64")]]
    sender: NotRequired[str]
    """A member's name, address or key."""
    contract: NotRequired[str]
    method: NotRequired[str]
    args: NotRequired[Document]


@dataclass(slots=True)
class _Turns:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    rested_at: float = 0


_turns: WeakKeyDictionary[Service, _Turns] = WeakKeyDictionary()


@routes.post("/v1/dry-run", bodies={MSGPACK: Binary, JSON: Rehearsed}, errors=[403, 404])
async def dry_run(call: Call) -> DryRunReceipt:
    """What a transaction would do if it came next, with its gas and events. Nothing is sent or kept.

    Its signature is not checked, so it may be blank. What a node would refuse is refused here too.
    """
    body = await call.body(2 * MAX_TX_BYTES)
    is_json = call.request.headers.get("Content-Type", "").lower().startswith(JSON)
    tx = _from_json(call, body) if is_json else decode_tx(body)
    call.ledger.check(tx, _now_ms(call))
    run = await _run(call, tx, lookup.member(call.ledger.directory, tx.sender)["address"])
    result = run.result
    return {
        "status": "failed" if result.error else "ok",
        "error": result.error,
        "detail": run.detail,
        "gas": result.gas,
        "market_time": result.market_time,
        "events": [{"contract": name, "type": kind, "data": data} for name, kind, data in result.events],
        "returned": run.returned,
        "height": call.ledger.tip.height,
    }


@routes.get(
    "/v1/contracts/{name}/read/{method}",
    NAME,
    parameters.text("method", "An exported function.", 64),
    parameters.text("args", "Its arguments, as a JSON object.", MAX_ARGS_CHARACTERS),
    parameters.text("sender", "The member whom `sender()` gives. Without one it is empty."),
)
async def read_contract(
    call: Call, name: str, method: str, args: str | None, sender: str | None
) -> ReadResult:
    """What a contract's method returns. It needs no key, and a method that would change the state is refused."""
    check_contract(call.ledger, name)
    try:
        arguments = orjson.loads(args or "{}")
    except orjson.JSONDecodeError:
        arguments = None
    if type(arguments) is not dict:
        raise bad_parameter("args", 'must be a JSON object, such as {"lot": "7"}')
    address = lookup.member(call.ledger.directory, sender)["address"] if sender else ""
    run = await _run(call, _unsigned(call, NOBODY, name, method, arguments), address)
    return {"returned": run.read_only_value(), "gas": run.result.gas, "height": call.ledger.tip.height}


async def _run(call: Call, tx: Tx, sender: str) -> DryRun:
    turns = _turns.setdefault(call.service, _Turns())
    with call.service.pacer.queries.place():
        async with turns.lock:
            if turns.rested_at - monotonic() > SHORTEST_REST_S:
                await asyncio.sleep(turns.rested_at - monotonic())
            started = monotonic()
            run = call.ledger.dry_run(tx, sender, _now_ms(call))
            ended = monotonic()
            turns.rested_at = max(turns.rested_at, ended) + REST_PER_SECOND_RUN * (ended - started)
            return run


def _now_ms(call: Call) -> int:
    return max(call.node.clock_ms(), call.ledger.tip.time_ms)


def _unsigned(call: Call, key: bytes, contract: str, method: str, args: dict[str, Any]) -> Tx:
    return unsigned_tx(key, call.ledger.genesis.chain_id, contract, method, args, _now_ms(call) // 1000 + 60)


def _from_json(call: Call, body: bytes) -> Tx:
    try:
        document = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Refusal("malformed", f"the body must be {_SHAPE}, and is not JSON: {error}") from None
    match document:
        case {"tx": str(text)}:
            try:
                return decode_tx(binascii.a2b_base64(text.replace("-", "+").replace("_", "/") + "=="))
            except ValueError as error:
                raise Refusal("malformed", f"a transaction in JSON is a base64 string: {error}") from None
        case {"sender": str(sender), "contract": str(contract), "method": str(method)} if (
            type(args := document.get("args", {})) is dict
        ):
            key = bytes.fromhex(lookup.member(call.ledger.directory, sender[:256])["key"])
            return _unsigned(call, key, contract, method, cast(dict[str, Any], args))
    raise Refusal("malformed", f"the body must be {_SHAPE}")
