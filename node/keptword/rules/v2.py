"""Rules 2, as they differ from rules 1. Their built-in contracts are in `keptword_contracts/v2`."""

from dataclasses import replace

from keptword.rules import v1
from keptword.rules.corrections import CorrectingTally
from keptword.rules.host.rounds import RIDER, Rounds
from keptword.rules.outages import Heartbeats

_BEFORE = v1.RULES

RULES = replace(
    _BEFORE,
    version=2,
    release="0.2.0",
    changes=(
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
    approvals=Rounds,
    riders=frozenset({RIDER}),
    outages=Heartbeats(),
    tally=CorrectingTally,
    turns_follow_power=True,
)
