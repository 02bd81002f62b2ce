"""How the admins agree on a call from rules 2 on: in rounds, each of which takes effect at most once.

- A round has an id of its own. A call that carries it as `approval` counts in that round, or fails.
- A call without `approval` joins the open round of an equal call. If there is none it starts one, unless its sender
  took no part in an equal call that has just taken effect: then it is that call's surplus approval, and does nothing.
  `approval="new"` starts a round even so.
- An approval counts only while its admin keeps the seat and the key with which it was given.
"""

from hashlib import sha256
from typing import Any, NamedTuple

from keptword.protocol.encoding import encode, pack, unpack
from keptword.protocol.summary import Event
from keptword.rules import slots
from keptword.rules.admission import account_at
from keptword.rules.draft import Read
from keptword.rules.host.approvals import Approvals, Council, Pending, read_council
from keptword.vm import ContractFailure

RIDER = "approval"
NEW_ROUND = "new"


class _Round(NamedTuple):
    id: str
    """The id of the transaction that started it."""
    lapses_ms: int
    given: dict[str, list[str]]
    """By each approving admin's address, its key and its seat at the time."""
    contract: str
    method: str
    args: dict[str, Any]

    def approvers(self, council: Council, read: Read) -> list[str]:
        return [
            address for address, held in self.given.items() if held == _key_and_seat(council, read, address)
        ]


def _key_and_seat(council: Council, read: Read, address: str) -> list[str]:
    account = account_at(read, address)
    return [account["key"], council.seats[address]] if account and address in council.seats else []


class Rounds(Approvals):
    PREFIX = slots.ROUND

    @classmethod
    def pending(cls, council: Council, read: Read, digest: bytes, stored: bytes) -> Pending:
        its = _Round(*unpack(stored))
        return Pending(
            its.id, its.contract, its.method, its.args, its.approvers(council, read), its.lapses_ms
        )

    def admins_agree(self) -> bool:
        frame, state = self._frame, self._frame.state
        tx, admin = self._admins_own()
        council, args = read_council(frame.genesis, state.get), dict(tx.args)
        named = args.pop(RIDER, None)
        if council.threshold == 1 and named is None:
            return True
        self._pay_for(tx)
        self._meter.charge(self._gas.read * len(council.seats))
        # An argument that is given as nil means what leaving it out means.
        args = {name: value for name, value in args.items() if value is not None}
        digest = sha256(encode([tx.contract, tx.method, args])).digest()
        current = self._open_round(council, digest)
        if named not in (None, NEW_ROUND, current and current.id):
            raise ContractFailure(
                "approval_closed",
                "no open round of this call has that id: it has taken effect, or has lapsed",
            )
        if current is None:
            if named is None and self._use_absence(digest, admin["address"]):
                self._report(digest, tx.method, council.threshold, council, surplus=True)
                return False
            lapses_ms = frame.time_ms + frame.limits.approval_lifetime_ms
            current = _Round(tx.id.hex(), lapses_ms, {}, tx.contract, tx.method, args)
        current.given[admin["address"]] = _key_and_seat(council, state.get, admin["address"])
        approvers = current.approvers(council, state.get)
        agreed = len(approvers) >= council.threshold
        state.pending[slots.ROUND + digest] = None if agreed else pack(current)
        if agreed:
            self._note_absences(digest, [address for address in council.seats if address not in approvers])
        self._report(bytes.fromhex(current.id), tx.method, len(approvers), council, surplus=False)
        return agreed

    def _open_round(self, council: Council, digest: bytes) -> _Round | None:
        frame = self._frame
        stored = frame.state.get(slots.ROUND + digest)
        current = _Round(*unpack(stored)) if stored else None
        is_open = (
            current and current.lapses_ms >= frame.time_ms and current.approvers(council, frame.state.get)
        )
        return current if is_open else None

    def _absences(self, digest: bytes) -> tuple[int, dict[str, int]]:
        """When they lapse, and how many rounds of this call each admin has taken no part in."""
        stored = self._frame.state.get(slots.ABSENT + digest)
        lapses_ms, counts = unpack(stored) if stored else (0, {})
        return lapses_ms, counts if lapses_ms >= self._frame.time_ms else {}

    def _note_absences(self, digest: bytes, absent: list[str]) -> None:
        frame = self._frame
        counts = self._absences(digest)[1]
        counts |= {address: counts.get(address, 0) + 1 for address in absent}
        self._store_absences(digest, frame.time_ms + frame.limits.approval_lifetime_ms, counts)

    def _use_absence(self, digest: bytes, address: str) -> bool:
        lapses_ms, counts = self._absences(digest)
        if address not in counts:
            return False
        self._store_absences(digest, lapses_ms, counts | {address: counts[address] - 1})
        return True

    def _store_absences(self, digest: bytes, lapses_ms: int, counts: dict[str, int]) -> None:
        left = {address: count for address, count in counts.items() if count}
        self._frame.state.pending[slots.ABSENT + digest] = pack([lapses_ms, left]) if left else None

    def _report(self, call: bytes, method: str, approvals: int, council: Council, surplus: bool) -> None:
        progress = {"call": call.hex(), "method": method, "approvals": approvals, "needed": council.threshold}
        self._frame.events.append(Event(self._contract, "approval", progress | {"surplus": surplus}))
