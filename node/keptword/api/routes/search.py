"""One box for any name, id or height."""

import re
from collections.abc import Iterator
from itertools import islice

from keptword.answers.chain import SearchKind, SearchResult, SearchResults
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.routes.contracts import is_contract
from keptword.api.routing import Routes
from keptword.ledger import layout
from keptword.ledger.ledger import Ledger
from keptword.ledger.store import after
from keptword.rules import slots

MAX_RESULTS = 20
BLOCKS_SEARCHED_BY_HASH = 256

routes = Routes("Chain")

Hit = tuple[SearchKind, str, str]


@routes.get(
    "/v1/search",
    parameters.text("q", "A name, a height, an id or an address, or the start of one.", required=True),
)
async def search(call: Call, q: str) -> SearchResults:
    """Up to 20 things that `q` may mean: exact matches, then those that start with it, then near names.

    A block is found by its hash only among the newest 256.
    """
    text = q.strip()
    hits: dict[Hit, None] = {}
    for find in (_exact, _by_start_of_id, _by_start_of_name, _near) if text else ():
        await call.service.pacer.pause()
        if find is not _near or not hits:
            hits |= dict.fromkeys(islice(find(call, text), MAX_RESULTS))
    results: list[SearchResult] = [
        {"kind": kind, "id": its_id, "label": label} for kind, its_id, label in islice(hits, MAX_RESULTS)
    ]
    return {"results": results, "height": call.ledger.tip.height}


def _exact(call: Call, text: str) -> Iterator[Hit]:
    ledger = call.ledger
    if account := ledger.directory.member(text) or ledger.directory.member(text.lower()):
        yield "account", account["address"], account["name"]
    if re.fullmatch("#?[0-9]{1,15}", text) and (height := int(text.lstrip("#"))) <= ledger.tip.height:
        yield "block", str(height), f"Block {height}"
    if ledger.directory.is_category(text):
        yield "category", text, text
    if is_contract(ledger, text):
        yield "contract", text, text


def _by_start_of_id(call: Call, text: str) -> Iterator[Hit]:
    ledger = call.ledger
    digits = text.lower().removeprefix("0x").rstrip(".…")
    if not re.fullmatch("[0-9a-f]{6,64}", digits):
        return
    whole_bytes = bytes.fromhex(digits[: len(digits) // 2 * 2])
    hits: list[Hit] = []
    for address in _keys_from(ledger, slots.ACCOUNTS, digits.encode()):
        hits.append(("account", address.decode(), lookup.member(ledger.directory, address.decode())["name"]))
    ids = [
        found for found in _keys_from(ledger, layout.TX_INDEX, whole_bytes) if found.hex().startswith(digits)
    ]
    hits += [
        ("order", found.hex(), f"Order {found.hex()[:12]}") for found in ids if ledger.orders.exists(found)
    ]
    hits += [("tx", found.hex(), f"Transaction {found.hex()[:12]}") for found in ids]
    if call.node.mempool.get(whole_bytes):
        hits.append(("tx", digits, f"Transaction {digits[:12]}"))
    yield from hits
    if not hits and len(digits) == 64 and not ledger.directory.member(digits):
        for height in range(ledger.tip.height, max(ledger.tip.height - BLOCKS_SEARCHED_BY_HASH, -1), -1):
            if (block := ledger.archive.block(height)) and block.hash == whole_bytes:
                yield "block", str(height), f"Block {height}"


def _by_start_of_name(call: Call, text: str) -> Iterator[Hit]:
    directory = call.ledger.directory
    folded = lookup.fold(text)
    categories = (name for name in directory.categories() if folded in lookup.fold(name))
    yield from (("category", name, name) for name in islice(categories, MAX_RESULTS // 2))
    for prefix in lookup.spellings(text):
        yield from (("account", address, name) for name, address in directory.names(prefix=prefix))


def _near(call: Call, text: str) -> Iterator[Hit]:
    directory = call.ledger.directory
    for name in lookup.near_members(directory, text):
        yield "account", lookup.member(directory, name)["address"], name
    yield from (("category", name, name) for name in lookup.nearest(text, directory.categories()))


def _keys_from(ledger: Ledger, prefix: bytes, start: bytes) -> list[bytes]:
    entries = ledger.store.scan(prefix + start, after(prefix + start))
    return [key[len(prefix) :] for key, _ in islice(entries, MAX_RESULTS)]
