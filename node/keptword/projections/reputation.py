"""Folds marks into what no validator signs: each account's history, and the forecast's state."""

from collections import defaultdict
from typing import Any

from keptword.projections import forecasts
from keptword.projections.position import HEIGHT_BYTES
from keptword.protocol.genesis import Genesis
from keptword.rules.deals import DEAL, Deal
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Obligation
from keptword.rules.packing import pack
from keptword.rules.record import Segment
from keptword.rules.standing import Standing
from keptword.rules.subjects import Subject, subject
from keptword.rules.tally import Peek

FORECAST = (forecasts.FORECAST, DEAL)
"""The keys under which floats are stored."""
SELLS = b"zc"
HISTORY = b"zh"
"""A subject and a height, to a row for each mark: `[place in the block, category, band, kept, number]`."""
MARKS = b"zb"
"""A height, to that block's marks. An account's history only points here and holds what a filter needs, because
LevelDB keeps rewriting keys that arrive out of order."""
TOUCHED, TOUCHED_BLOCKS = b"zT", 1024
"""A height modulo so many blocks, to the height and the accounts that its block touched. Rankings follow these."""


def touched_key(height: int) -> bytes:
    return TOUCHED + (height % TOUCHED_BLOCKS).to_bytes(2)


class ReputationFold:
    """One block's changes. It observes the block's `Tally`."""

    def __init__(self, read: Read, genesis: Genesis, height: int) -> None:
        self._height = height
        self._forecasts = forecasts.ForecastFold(read, genesis)
        self._marks: list[bytes] = []
        self._rows: defaultdict[Subject, list[tuple[bytes, str, int, bool, int]]] = defaultdict(list)
        self._changes: dict[bytes, bytes | None] = {}

    def opened(self, time: int, order: dict[str, Any], deal: Deal, peek: Peek) -> None:
        self._forecasts.opened(time, order, deal, peek)

    def signalled(self, time: int, change: Obligation, deal: Deal) -> None:
        self._forecasts.obliged(time, change, deal)

    def marked(
        self, where: bytes, time: int, contract: str, mark: Feedback, standing: Standing, deal: Deal
    ) -> None:
        role, category, band, kept = mark["role"], mark["category"], mark["band"], mark["kept"]
        account, other = mark["account"], bytes.fromhex(mark["counterparty"])
        if role == "seller" and standing.record.segments[category, band][0] == 1:
            self._changes[SELLS + category.encode() + b"\0" + bytes.fromhex(account)] = b""
        if not kept:
            self._forecasts.failed(time, contract, mark, deal, standing.record)
        self._rows[account, role].append((where[HEIGHT_BYTES:], category, band, kept, len(self._marks)))
        self._marks.append(pack([time, mark["reason"], mark["amount"], other, contract, mark["pot"]]))

    def corrected(self, where: bytes, time: int, contract: str, change: Correction, deal: Deal) -> None:
        other = bytes.fromhex(change["counterparty"])
        self._forecasts.corrected(change, deal)
        row = (
            where[HEIGHT_BYTES:],
            change["category"],
            change["band"],
            change["to"] == "kept",
            len(self._marks),
        )
        self._rows[change["account"], change["role"]].append(row)
        self._marks.append(
            pack([time, change["reason"], change["amount"], other, contract, change["pot"], change["to"]])
        )

    def settled(self, time: int, contract: str, deal: Deal, peek: Peek) -> None:
        self._forecasts.settled(time, contract, deal, peek)

    def vouched(self, time: int, orders: int, kept: int) -> None:
        self._forecasts.learner.markets["seller"].warm_up(time, orders, kept)

    def imported(self, seller: str, time: int, kept: bool, price: int, segment: Segment) -> None:
        self._changes[SELLS + segment[0].encode() + b"\0" + bytes.fromhex(seller)] = b""
        self._forecasts.learner.count_imported(seller, time, kept, price, segment)

    def touched(self, subjects: set[Subject]) -> None:
        self._forecasts.note_cases()
        if subjects:
            self._changes[touched_key(self._height)] = pack([self._height, sorted(subjects)])

    def finish(self) -> dict[bytes, bytes | None]:
        changes = self._changes | self._forecasts.finish()
        if self._marks:
            height = self._height.to_bytes(HEIGHT_BYTES)
            changes[MARKS + height] = pack(self._marks)
            changes |= {HISTORY + subject(*who) + height: pack(rows) for who, rows in self._rows.items()}
        return changes
