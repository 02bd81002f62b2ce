"""Blocks."""

from collections.abc import AsyncIterator

from aiohttp import web

from keptword.answers.chain import Block, BlockPage, BlockRow
from keptword.answers.transactions import TransactionPage
from keptword.api import parameters
from keptword.api.call import Call, to_json
from keptword.api.parameters import LIMIT
from keptword.api.routes import transactions
from keptword.api.routing import Routes
from keptword.api.streams import KEEP_ALIVE, next_block, send_stream
from keptword.errors import Halt, Refusal
from keptword.ledger.archive import StoredBlock
from keptword.ledger.ledger import Ledger

MAX_BLOCKS_BEHIND = 20

routes = Routes("Blocks")
HEIGHT = parameters.integer("height", "The block's height. 0 is the genesis.")


@routes.get(
    "/v1/blocks",
    LIMIT,
    parameters.after("[0-9]{1,15}", int),
    stream=BlockRow,
)
async def list_blocks(call: Call, limit: int, after: int | None) -> BlockPage | web.StreamResponse:
    """Blocks, newest first.

    Under `Accept: text/event-stream` it sends the newest block, and then each new one, as `block` events.
    A reader that falls behind skips to the newest.
    """
    if call.wants_stream:
        return await send_stream(call, _new_blocks(call))
    tip_height = call.ledger.tip.height
    first = tip_height if after is None else min(tip_height, after - 1)
    heights = range(first, max(first - limit, -1), -1)
    rows = [_row(stored_block(call.ledger, height)) async for height in call.service.pacer.pace(heights)]
    return {
        "blocks": rows,
        "next": str(heights[-1]) if heights and heights[-1] else None,
        "height": tip_height,
    }


@routes.get("/v1/blocks/{height}", HEIGHT)
def get_block(call: Call, height: int) -> Block:
    """A block, with the ids of its transactions."""
    block = stored_block(call.ledger, height)
    return {**_row(block), "txs": [*map(bytes.hex, call.ledger.archive.body(height).tx_ids)]}


@routes.get("/v1/blocks/{height}/txs", HEIGHT, LIMIT, transactions.AFTER)
async def list_block_transactions(
    call: Call, height: int, limit: int, after: tuple[int, int] | None
) -> TransactionPage:
    """A block's transactions, in their order."""
    stored_block(call.ledger, height)
    entries = [each for each in transactions.entries_of(call.ledger, height) if not after or each[:2] > after]
    return await transactions.page_of(call, entries, limit, None)


def stored_block(ledger: Ledger, height: int) -> StoredBlock:
    if height > ledger.tip.height:
        raise Refusal(
            "unknown_block", f"there is no block {height} yet; the newest here is {ledger.tip.height}"
        )
    block = ledger.archive.block(height)
    if block is None:
        raise Halt("database_damaged", f"the database has lost block {height}; restore a backup")
    return block


def _row(block: StoredBlock) -> BlockRow:
    return {
        "height": block.height,
        "hash": block.hash.hex(),
        "parent_hash": block.parent_hash.hex(),
        "app_hash": block.summary.app_hash.hex(),
        "trust_root": block.summary.trust_root.hex(),
        "time_ms": block.time_ms,
        "market_time": block.summary.market_time,
        "tx_count": block.tx_count,
    }


async def _new_blocks(call: Call) -> AsyncIterator[bytes]:
    height = call.ledger.tip.height - 1
    while True:
        if not await next_block(call, height):
            yield KEEP_ALIVE
            continue
        await call.service.pacer.take_turn()
        height = (
            height + 1 if call.ledger.tip.height - height <= MAX_BLOCKS_BEHIND else call.ledger.tip.height
        )
        yield b"event: block\nid: %d\ndata: %b\n\n" % (
            height,
            to_json(_row(stored_block(call.ledger, height))),
        )
