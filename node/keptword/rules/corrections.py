"""The tally of rules 2, in which a mark can be corrected.

A correction changes the counts of the epoch in which the mark was given, and then the hashes that chain each later
epoch to it. So a proof has the form that it always had, and in every cell k stays within n. The chain is mended once
for each account in a block, and that takes one step for each epoch since the mark in which the account has an outcome.
"""

from hashlib import sha256
from typing import ClassVar

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.rules.draft import Read
from keptword.rules.events import MARK_CORRECTED, Correction
from keptword.rules.record import Record
from keptword.rules.standing import Epoch, Standing
from keptword.rules.supplement import Supplement, supplement_key
from keptword.rules.tally import (
    DEALINGS,
    EPOCH,
    NEXT_EPOCH,
    FailedMark,
    Observer,
    Tally,
    failed_mark_key,
    subject,
)

SUPPLEMENT = b"zu"


def load_supplement(read: Read, account: str, role: str) -> Supplement:
    leaf = read(SUPPLEMENT + subject(account, role))
    return Supplement() if leaf is None else Supplement.decode(leaf)


class CorrectingTally(Tally):
    _HANDLERS: ClassVar[dict[str, str]] = Tally._HANDLERS | {MARK_CORRECTED: "_correction"}

    def __init__(self, read: Read, genesis: Genesis, observer: Observer) -> None:
        super().__init__(read, genesis, observer)
        self._supplements: dict[tuple[str, str], Supplement] = {}
        self._oldest_changed: dict[tuple[str, str], int] = {}

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None]]:
        for (account, role), number in self._oldest_changed.items():
            self._chain_again(subject(account, role), self._touch(account, role), number)
        for (account, role), supplement in self._supplements.items():
            leaf = self._leaves[supplement_key(account, role)] = supplement.encode()
            self._changes[SUPPLEMENT + subject(account, role)] = leaf
        return super().finish(root)

    def _supplement(self, account: str, role: str) -> Supplement:
        if (account, role) not in self._supplements:
            self._supplements[account, role] = load_supplement(self._read, account, role)
        return self._supplements[account, role]

    def _correction(self, where: bytes, time: int, contract: str, change: Correction) -> None:
        account, role, segment = change["account"], change["role"], (change["category"], change["band"])
        standing, who = self._touch(account, role), subject(account, role)
        number = change["marked_at"] // self._epoch_seconds
        epoch = standing.newest if number == standing.newest.number else self._closed_epoch(who, number)
        for status, step in ((change["from"], -1), (change["to"], 1)):
            if status == "excused":
                excused = self._supplement(account, role).excused
                excused[segment] = excused.get(segment, 0) + step
                continue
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
            mark._replace(made_partner=self._settle_partner(who, standing.record, mark))
        )
        self._observer.corrected(where, time, contract, change, standing)

    def _settle_partner(self, who: bytes, record: Record, mark: FailedMark) -> bool:
        """Count the counterparty as a partner while the mark is kept. Returns whether it owes that to this mark."""
        pair = DEALINGS + who + bytes.fromhex(mark.counterparty)
        before, after = unpack(self._get(pair) or b""), None
        if mark.status == "kept":
            after = record.add_partner(mark.category, mark.band, before)
        elif mark.made_partner:
            after = record.remove_partner(mark.category, mark.band, before)
        if after is not None:
            self._changes[pair] = pack(after)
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
