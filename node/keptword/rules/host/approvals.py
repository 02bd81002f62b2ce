"""How the admins agree on a call under rules 1: equal calls are counted together, until enough have come."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from keptword.host import Member
from keptword.protocol.approvals import call_hash
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event
from keptword.protocol.tx import Tx
from keptword.rules import slots
from keptword.rules.admission import account_at
from keptword.rules.draft import Read
from keptword.rules.frame import HostPart
from keptword.vm import ContractFailure


class Council(NamedTuple):
    threshold: int
    seats: dict[str, str]
    """Each admin's address, to the id of the transaction that seated it, which is empty for a founder."""


def read_council(genesis: Genesis, read: Read) -> Council:
    stored = read(slots.COUNCIL)
    if stored:
        return Council(**unpack(stored))
    return Council(genesis.admin_threshold, {admin.address: "" for admin in genesis.admins})


class Pending(NamedTuple):
    """A call that some admins have sent, but not enough."""

    id: str
    contract: str
    method: str
    args: dict[str, Any]
    admins: list[str]
    lapses_ms: int
    round: int | None = None
    """How many rounds an equal call had before. None under rules that have no rounds."""


class Approvals(HostPart):
    PREFIX = slots.APPROVAL

    @classmethod
    def pending(cls, council: Council, read: Read, digest: bytes, stored: bytes) -> Pending:
        """What is stored under `PREFIX` and `digest`, as readers see it."""
        lapses_ms, admins, contract, method, args = unpack(stored)
        return Pending(digest.hex(), contract, method, args, admins, lapses_ms)

    @classmethod
    def check_counted(cls, tx: Tx, events: Sequence[Event]) -> None:
        """Fail a finished call that was meant as an approval, and was not counted as one. Here no call says so."""

    def admins_agree(self) -> bool:
        frame = self._frame
        tx, admin = self._admins_own()
        needed = frame.genesis.admin_threshold
        if needed == 1:
            return True
        self._pay_for(tx)
        call = [tx.contract, tx.method, tx.args]
        digest = call_hash(tx.contract, tx.method, tx.args)
        slot = slots.APPROVAL + digest
        stored = frame.state.get(slot)
        lapses_ms, admins = unpack(stored)[:2] if stored else (0, [])
        if lapses_ms < frame.time_ms:
            lapses_ms, admins = frame.time_ms + frame.limits.approval_lifetime_ms, []
        if admin["address"] not in admins:
            admins.append(admin["address"])
        agreed = len(admins) >= needed
        frame.state.pending[slot] = None if agreed else pack([lapses_ms, admins, *call])
        progress = {"call": digest.hex(), "method": tx.method, "approvals": len(admins), "needed": needed}
        frame.events.append(Event(self._contract, "approval", progress))
        return agreed

    def admins(self) -> list[str]:
        self._meter.charge(self._gas.read)
        return [*read_council(self._frame.genesis, self._frame.state.get).seats]

    def _admins_own(self) -> tuple[Tx, Member]:
        frame = self._frame
        admin = account_at(frame.state.get, frame.callers[0]) if len(frame.callers) == 2 else None
        if frame.tx is None or admin is None or "admin" not in admin["roles"]:
            raise ContractFailure("not_admin", "only an admin's own transaction may do this")
        return frame.tx, admin

    def _pay_for(self, tx: Tx) -> None:
        self._meter.charge(self._gas.write + self._gas.event + self._gas.stored_byte * len(tx.raw))
