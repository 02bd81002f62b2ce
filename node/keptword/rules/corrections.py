"""The tally of rules 2, in which a mark can be corrected and validators sign the supplements.

A correction changes the counts of the epoch in which the mark was given, and then the hashes that chain each later
epoch to it. So a proof has the form that it always had, and in every cell k stays within n. The chain is mended once
for each account in a block, and that takes one step for each epoch since the mark in which the account has an outcome.
"""

from hashlib import sha256
from typing import ClassVar

from keptword.protocol.genesis import Genesis
from keptword.rules.deals import SUPPLEMENT
from keptword.rules.draft import Read
from keptword.rules.events import MARK_CORRECTED, Correction
from keptword.rules.packing import pack, unpack
from keptword.rules.record import Record
from keptword.rules.standing import Epoch, Standing
from keptword.rules.subjects import Subject, subject
from keptword.rules.supplement import supplement_key
from keptword.rules.tally import (
    EPOCH,
    NEXT_EPOCH,
    UNSIGNED,
    FailedMark,
    Observer,
    Tally,
    failed_mark_key,
)


class CorrectingTally(Tally):
    _HANDLERS: ClassVar[dict[str, str]] = Tally._HANDLERS | {MARK_CORRECTED: "_correction"}

    def __init__(self, read: Read, genesis: Genesis, observer: Observer) -> None:
        super().__init__(read, genesis, observer)
        self._oldest_changed: dict[Subject, int] = {}

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        for (account, role), number in self._oldest_changed.items():
            self._chain_again(subject(account, role), self._touch(account, role), number)
        return super().finish(root)

    def _sign(self, supplements: dict[Subject, bytes]) -> None:
        """The first block of these rules also signs the supplement of every account that began under rules 1."""
        if lists := self._read(UNSIGNED):
            self._changes[UNSIGNED] = None
            for number in range(unpack(lists)):
                key = UNSIGNED + number.to_bytes(8)
                self._changes[key] = None
                for account, role in unpack(self._read(key) or b""):
                    leaf = self._read(SUPPLEMENT + subject(account, role))
                    self._leaves[supplement_key(account, role)] = leaf or b""
        for (account, role), leaf in supplements.items():
            self._leaves[supplement_key(account, role)] = leaf

    def _correction(self, where: bytes, time: int, contract: str, change: Correction) -> None:
        account, role, segment = change["account"], change["role"], (change["category"], change["band"])
        standing, who = self._touch(account, role), subject(account, role)
        number = change["marked_at"] // self._epoch_seconds
        epoch = standing.newest if number == standing.newest.number else self._closed_epoch(who, number)
        for status, step in ((change["from"], -1), (change["to"], 1)):
            if status == "excused":
                excused = self._deals.supplement(account, role).excused
                excused[(*segment, number)] = excused.get((*segment, number), 0) + step
                continue
            self._deals.marked(contract, change, status == "kept", step)
            for cell in (standing.record.segments[segment], epoch.cells[segment]):
                cell[0] += step
                cell[1] += step * (status == "kept")
        if epoch is not standing.newest:
            self._changes[EPOCH + who + number.to_bytes(8)] = epoch.encode()
            self._oldest_changed[account, role] = min(
                number, self._oldest_changed.get((account, role), number)
            )
        key = failed_mark_key(contract, change["pot"], role)
        mark = FailedMark(*unpack(self._get(key) or b""))._replace(status=change["to"])
        self._changes[key] = pack(
            mark._replace(made_partner=self._settle_partner(role, standing.record, mark))
        )
        self._observer.corrected(where, time, contract, change, self._deals.deal(contract, change["pot"]))

    def _settle_partner(self, role: str, record: Record, mark: FailedMark) -> bool:
        """Count the counterparty as a partner while the mark is kept. Returns whether it owes that to this mark."""
        pair = self._deals.pair(mark.account, role, mark.counterparty)
        before, after = pair.dealings or [], None
        if mark.status == "kept":
            after = record.add_partner(mark.category, mark.band, before)
        elif mark.made_partner:
            after = record.remove_partner(mark.category, mark.band, before)
        if after is not None:
            pair.dealings = after
        return mark.status == "kept" and after is not None

    def _closed_epoch(self, who: bytes, number: int) -> Epoch:
        return Epoch.decode(self._get(EPOCH + who + number.to_bytes(8)) or b"")

    def _chain_again(self, who: bytes, standing: Standing, number: int) -> None:
        encoded = self._closed_epoch(who, number).encode()
        while (
            number := unpack(self._get(NEXT_EPOCH + who + number.to_bytes(8)) or b"")
        ) != standing.newest.number:
            epoch = self._closed_epoch(who, number)
            epoch.earlier = sha256(encoded).digest()
            encoded = self._changes[EPOCH + who + number.to_bytes(8)] = epoch.encode()
        standing.newest.earlier = sha256(encoded).digest()
