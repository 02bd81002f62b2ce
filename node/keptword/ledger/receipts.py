"""Receipts and the event log, as documents. Event data may hold bytes, which whoever serves it must spell."""

import re
from collections.abc import Sequence
from typing import Any

from keptword.answers.events import ChainEvent
from keptword.errors import Refusal
from keptword.ledger.archive import Archive
from keptword.ledger.run import Verdict, verdict_of
from keptword.protocol.summary import Result
from keptword.rules.events import VALUE_RETURNED

MAX_BLOCKS_SCANNED = 500
MAX_RESULTS_SCANNED = 5000

_CURSOR = re.compile(r"([0-9]{1,15})-([0-9]{1,9})-([0-9]{1,9})")


def receipt_of(
    verdict: Verdict, events: Sequence[Sequence[Any]], height: int, index: int, detail: str | None
) -> dict[str, Any]:
    """`events` are all of the result's, or none. Each has the fields of an `Event`."""
    tx_id, error, gas, market_time, has_events = verdict
    document: dict[str, Any] = {
        "id": tx_id and tx_id.hex(),
        "status": "failed" if error else "ok",
        "height": height,
        "index": index,
        "error": error,
        "detail": detail,
        "gas": gas,
        "market_time": market_time,
        "events": [{"contract": contract, "type": kind, "data": data} for contract, kind, data in events],
    }
    if events and events[-1][1] == VALUE_RETURNED:
        document["returned"] = events[-1][2]["value"]
    if has_events and not events:
        document["events_omitted"] = True
    return document


def receipt(archive: Archive, tx_id: bytes, with_events: bool = True) -> dict[str, Any] | None:
    position = archive.locate(tx_id)
    return None if position is None else receipt_at(archive, *position, with_events)


def receipt_at(archive: Archive, height: int, index: int, with_events: bool = True) -> dict[str, Any]:
    """The receipt of any result, and so of a timer too."""
    result = archive.result(height, index)
    detail = archive.detail(height, index) if result.error else None
    return receipt_of(verdict_of(result), result.events if with_events else (), height, index, detail)


def parse_cursor(cursor: str) -> tuple[int, int, int]:
    match = _CURSOR.fullmatch(cursor)
    if match is None:
        raise Refusal("bad_cursor", "a cursor is HEIGHT-RESULT-EVENT, as an earlier answer gave it")
    return int(match[1]), int(match[2]), int(match[3])


def cursor_after_block(height: int) -> str:
    return f"{height}-999999-0"


def events_after(
    archive: Archive,
    tip_height: int,
    cursor: str | None,
    limit: int,
    contract: str | None = None,
    kind: str | None = None,
) -> tuple[list[ChainEvent], str, bool]:
    """Up to `limit` events beyond `cursor`, the cursor to go on from, and whether the tip has been reached.

    The search is bounded, so a page may be short or empty before the tip.
    """
    start = parse_cursor(cursor) if cursor else (0, 0, -1)
    found: list[ChainEvent] = []
    reached, scanned = cursor or "", 0
    for height in range(start[0], tip_height + 1):
        if height - start[0] > MAX_BLOCKS_SCANNED or scanned > MAX_RESULTS_SCANNED:
            return found, reached, False
        leaves = archive.results(height)
        for index in range(start[1] if height == start[0] else 0, len(leaves)):
            result = Result.decode(leaves[index])
            scanned += 1
            for number, (its_contract, its_kind, data) in enumerate(result.events):
                if (
                    (height, index, number) <= start
                    or contract not in (None, its_contract)
                    or kind not in (None, its_kind)
                ):
                    continue
                found.append(
                    {
                        "cursor": f"{height}-{index}-{number}",
                        "height": height,
                        "tx": result.tx_id.hex() if result.tx_id else None,
                        "market_time": result.market_time,
                        "contract": its_contract,
                        "type": its_kind,
                        "data": data,
                    }
                )
                if len(found) == limit:
                    return found, found[-1]["cursor"], False
        reached = cursor_after_block(height)
    return found, reached, True
