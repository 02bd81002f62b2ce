"""Folds marks into what no validator signs: each account's history, and the forecast's state."""

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Obligation
from keptword.rules.standing import Standing
from keptword.rules.tally import subject
from keptword.trust.forecast import Form

FORM, HISTORY, SELLS, MARKET_FORM = b"zf", b"zh", b"zc", b"zm"
FORECAST = (FORM, MARKET_FORM)
"""The keys under which floats are stored."""
MARKS = b"zb"
"""A height, to that block's marks. An account's history only points here and holds what a filter needs, because
LevelDB keeps rewriting keys that arrive out of order."""


def load_form(read: Read, key: bytes) -> Form:
    stored = read(key)
    return Form() if stored is None else Form.from_wire(unpack(stored))


class ReputationFold:
    """One block's changes. It observes the block's `Tally`."""

    def __init__(self, read: Read, genesis: Genesis, height: int) -> None:
        self._read = read
        self._height = height
        self._forms: dict[bytes, Form] = {}
        self._marks: list[bytes] = []
        self._changes: dict[bytes, bytes | None] = {}

    def marked(self, where: bytes, time: int, contract: str, mark: Feedback, standing: Standing) -> None:
        role, category, band, kept = mark["role"], mark["category"], mark["band"], mark["kept"]
        who, other = subject(mark["account"], role), bytes.fromhex(mark["counterparty"])
        if role == "seller" and standing.record.segments[category, band][0] == 1:
            self._changes[SELLS + category.encode() + b"\0" + who[1:]] = b""
        if not mark["foreseen"]:
            self._observe(who, role, time, kept, standing)
        self._changes[HISTORY + who + where] = pack([category, band, kept, len(self._marks)])
        self._marks.append(pack([time, mark["reason"], mark["amount"], other, contract, mark["pot"]]))

    def obliged(self, time: int, change: Obligation, standing: Standing) -> None:
        if change["signal"] is not None:
            self._observe(subject(change["seller"], "seller"), "seller", time, change["signal"], standing)

    def corrected(
        self, where: bytes, time: int, contract: str, change: Correction, standing: Standing
    ) -> None:
        who, other = subject(change["account"], change["role"]), bytes.fromhex(change["counterparty"])
        entry = [change["category"], change["band"], change["to"] == "kept", len(self._marks)]
        self._changes[HISTORY + who + where] = pack(entry)
        self._marks.append(
            pack([time, change["reason"], change["amount"], other, contract, change["pot"], change["to"]])
        )

    def finish(self) -> dict[bytes, bytes | None]:
        changes = self._changes
        for key, form in self._forms.items():
            changes[key] = pack(form.to_wire())
        if self._marks:
            changes[MARKS + self._height.to_bytes(8)] = pack(self._marks)
        return changes

    def _observe(self, who: bytes, role: str, time: int, kept: bool, standing: Standing) -> None:
        self._form(FORM + who).observe(time, kept, standing.record.open_orders)
        self._form(MARKET_FORM + role.encode()).observe(time, kept)

    def _form(self, key: bytes) -> Form:
        form = self._forms.get(key)
        if form is None:
            form = self._forms[key] = load_form(self._read, key)
        return form
