"""Rules 2, as they differ from rules 1. Their built-in contracts are in `keptword_contracts/v2`."""

from dataclasses import replace

from keptword.rules import v1
from keptword.rules.corrections import CorrectingTally
from keptword.rules.host.marks import Marks, RevisableMarks
from keptword.rules.host.rounds import RIDER, Rounds
from keptword.rules.outages import Heartbeats

_BEFORE = v1.RULES

RULES = replace(
    _BEFORE,
    version=2,
    release="0.2.0",
    changes=(
        "The escrow takes scans that come late, twice or out of order, and corrects a seller's mark by them. A carrier "
        "that gets a parcel late has its transit time from the handover, and may report an attempt to deliver.",
        "Sellers and carriers may dispute. Buyer and seller may settle, refund in part, agree on new dates after a "
        "deadline, and replace the arbiter. Open orders keep their terms and marks, and gain these remedies.",
        "An order's arbiter, or the admins, may excuse a failed mark for 90 days. The admins may replace an arbiter.",
        "An outage moves every open deadline by the time that was lost. To measure it, a chain with open deadlines "
        "makes a block at least every ten minutes.",
        "An approval counts once, and lapses with its admin's key or seat. Approvals that are still short of the "
        "threshold at the upgrade must be given again.",
        "On the embedded engine, validators take turns to propose in proportion to their power.",
    ),
    dialect=replace(
        _BEFORE.dialect,
        host=_BEFORE.dialect.host | {"outages", "postponed"},
        builtin_host=frozenset(
            {"Mark", "failed_mark", "correct_mark", "first_setting", "admins", "take_fees"}
        ),
    ),
    host=tuple(RevisableMarks if part is Marks else part for part in _BEFORE.host),
    approvals=Rounds,
    riders=frozenset({RIDER}),
    outages=Heartbeats(),
    tally=CorrectingTally,
    turns_follow_power=True,
    eases={
        "escrow.amend": ("too_late", "wrong_state"),
        "escrow.call_off": ("too_late", "wrong_state"),
        "escrow.cancel": ("wrong_state",),
        "escrow.confirm": ("wrong_state",),
        "escrow.deliver": ("bad_time", "wrong_state"),
        "escrow.dispute": ("wrong_party",),
        "escrow.ship": ("bad_time", "wrong_state"),
        "escrow.withdraw": ("wrong_state",),
    },
)
