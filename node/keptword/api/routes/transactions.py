"""Shows transactions."""

from collections.abc import Iterable, Iterator
from typing import cast

from keptword.answers.proofs import ProofEnvelope
from keptword.answers.transactions import Transaction, TransactionPage, TransactionRow
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.body import tx_indexes
from keptword.ledger.ledger import Ledger
from keptword.protocol.summary import Result
from keptword.protocol.tx import PASSING_REFUSALS, Tx, decode_tx

MAX_BLOCKS_SCANNED = 1000

routes = Routes("Transactions")
WAIT = parameters.boolean("wait", "Answer only once the outcome is final, or `timeout` has passed.")
TIMEOUT = parameters.number("timeout", "The longest wait, in seconds.", 0, 60, 30)
ID = parameters.identifier("id", "The transaction's id.")
AFTER = parameters.after("[0-9]{1,15}-[0-9]{1,9}", lambda text: tuple(map(int, text.split("-"))))


@routes.get("/v1/txs", LIMIT, AFTER)
async def list_transactions(call: Call, limit: int, after: tuple[int, int] | None) -> TransactionPage:
    """Final transactions, newest first."""
    ledger = call.ledger
    before = min(after or (2**63, 0), (ledger.tip.height + 1, 0))
    lowest = max(1, before[0] - MAX_BLOCKS_SCANNED)

    def entries() -> Iterator[Entry | None]:
        for height in range(before[0], lowest - 1, -1):
            yield None
            yield from (entry for entry in reversed(entries_of(ledger, height)) if entry[:2] < before)

    return await page_of(call, entries(), limit, f"{lowest}-0" if lowest > 1 else None)


@routes.get("/v1/txs/{id}", ID, WAIT, TIMEOUT)
async def get_transaction(call: Call, id: bytes, wait: bool, timeout: float) -> Transaction:
    """A pending or final transaction: its call, its sender and its receipt."""
    node, ledger = call.node, call.ledger
    if wait and node.mempool.get(id):
        with call.service.waiting.place():
            await node.wait_final([id], timeout)
    answer = node.receipt(id)
    if answer is not None:
        raws = {index: raw for _, index, raw, _ in entries_of(ledger, answer["height"])}
        tx = decode_tx(raws[answer["index"]])
    elif pending := node.mempool.get(id):
        tx = pending
        answer = {"id": id.hex(), "status": "pending", "height": None, "error": None, "events": []}
    else:
        raise _not_here(id, node.dropped(id))
    sender = _sender_of(ledger, tx)
    mentioned = [value for value in tx.args.values() if type(value) is str and len(value) == 64][:16]
    names = lookup.names_of(ledger.directory, [sender, *mentioned])
    return {
        **cast(Transaction, answer),
        "sender": sender,
        "contract": tx.contract,
        "method": tx.method,
        "key": tx.sender,
        "args": tx.args,
        "expires_at": tx.expires_at,
        "names": names,
    }


def _not_here(tx_id: bytes, why: Refusal | None) -> Refusal:
    """`tx_dropped` promises that the transaction will never run. Anything less certain is `unknown_tx`."""
    if why and why.code not in PASSING_REFUSALS:
        return Refusal("tx_dropped", f"it will never run ({why.code}): {why.detail}")
    state = f"dropped it ({why.code}: {why.detail})" if why else f"knows no transaction {tx_id.hex()}"
    advice = "Another node may hold it: sending the same bytes again is safe, and signing anew is not"
    return Refusal("unknown_tx", f"this node {state}. {advice}")


@routes.get("/v1/txs/{id}/proof", ID)
async def prove_receipt(call: Call, id: bytes) -> ProofEnvelope:
    """A proof of a final transaction's receipt, which can be checked against the genesis alone."""
    from keptword.node.proofs import receipt_proof

    with call.service.waiting.place():
        return cast(ProofEnvelope, await receipt_proof(call.node, id))


Entry = tuple[int, int, bytes, bytes]
"""A final transaction's height, the index of its result, its bytes and its result's."""


def entries_of(ledger: Ledger, height: int) -> list[Entry]:
    leaves, _, raws = ledger.archive.body(height)
    return [(height, index, raw, leaves[index]) for index, raw in zip(tx_indexes(leaves), raws, strict=True)]


async def page_of(
    call: Call, entries: Iterable[Entry | None], limit: int, beyond: str | None
) -> TransactionPage:
    """None stands for work that found nothing, and `beyond` is the cursor for when the entries run out."""
    ledger = call.ledger
    tip_height = ledger.tip.height
    rows: list[TransactionRow] = []
    async for entry in call.service.pacer.pace(entries):
        if entry is None:
            continue
        if len(rows) == limit:
            beyond = "{height}-{index}".format_map(rows[-1])
            break
        height, index, raw, leaf = entry
        tx, error = decode_tx(raw), Result.decode(leaf).error
        rows.append(
            {
                "id": tx.id.hex(),
                "status": "failed" if error else "ok",
                "height": height,
                "index": index,
                "error": error,
                "sender": _sender_of(ledger, tx),
                # A failed call may name a contract or a method of any length.
                "contract": tx.contract[:64],
                "method": tx.method[:64],
            }
        )
    names = lookup.names_of(ledger.directory, (row["sender"] for row in rows))
    return {"txs": rows, "next": beyond, "names": names, "height": tip_height}


def _sender_of(ledger: Ledger, tx: Tx) -> str:
    account = ledger.directory.member(tx.sender)
    return account["address"] if account else tx.sender
