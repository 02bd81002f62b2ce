"""The tally of rules 2 also folds imported history. It changes no count that the escrow made."""

from hashlib import sha256
from typing import Any, ClassVar

from keptword.protocol.genesis import Genesis
from keptword.rules.corrections import CorrectingTally
from keptword.rules.draft import Read
from keptword.rules.events import ImportBatch
from keptword.rules.imported import IMPORTED, Imported, load_imported
from keptword.rules.subjects import subject
from keptword.rules.tally import Observer


class ImportingTally(CorrectingTally):
    _HANDLERS: ClassVar[dict[str, str]] = CorrectingTally._HANDLERS | {
        "import_approved": "_import_approved",
        "history_imported": "_history_imported",
    }

    def __init__(self, read: Read, genesis: Genesis, observer: Observer) -> None:
        super().__init__(read, genesis, observer)
        self._band_of = genesis.band
        self._imported: dict[str, Imported] = {}

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        for seller, imported in self._imported.items():
            imported.shrink()
            encoded = self._changes[IMPORTED + subject(seller, "seller")] = imported.encode()
            self._touch(seller, "seller")
            self._deals.supplement(seller, "seller").imported = [*imported.totals(), sha256(encoded).digest()]
        return super().finish(root)

    def _import_approved(self, where: bytes, time: int, contract: str, approved: dict[str, Any]) -> None:
        if contract == "market":
            self._observer.vouched(time, approved["orders"], approved["kept"])

    def _history_imported(self, where: bytes, time: int, contract: str, batch: ImportBatch) -> None:
        if contract != "market":
            return
        for place, category, price, _, decided_at, kept in batch["orders"]:
            seller, segment = batch["sellers"][place], (batch["categories"][category], self._band_of(price))
            if seller not in self._imported:
                self._imported[seller] = load_imported(self._read, seller, "seller")
            self._imported[seller].add(decided_at, self._epoch_seconds, segment, bool(kept))
            self._observer.imported(seller, decided_at, bool(kept), price, segment)
