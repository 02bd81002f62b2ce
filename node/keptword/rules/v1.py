"""Rules 1: what the first release computes. Nothing here may change."""

from keptword.rules.gas import Gas, Limits
from keptword.rules.host.approvals import Approvals
from keptword.rules.host.bindings import Bindings
from keptword.rules.host.effects import BuiltInEffects, DeployedEffects
from keptword.rules.host.marks import Marks
from keptword.rules.host.pots import Pots
from keptword.rules.outages import LateTimers
from keptword.rules.ruleset import Rules
from keptword.rules.tally import Tally
from keptword.vm import Dialect

_UNBOUNDED = 2**63
_HOST = (
    *("export", "settles", "timer", "Table", "Member", "require", "fail", "call", "emit"),
    *("sender", "now", "tx_id", "setting", "member", "has_role", "is_category", "reputation"),
    *("sha256", "unhex", "is_name", "hold", "held", "pay", "feedback", "obligation"),
    *("set_timer", "cancel_timer", "outage", "admins_agree", "move_clock", "check_source"),
)

RULES = Rules(
    version=1,
    release="0.1.0",
    changes=(),
    gas=Gas(
        read=100,
        write=200,
        stored_byte=4,
        event=1000,
        timer=712,
        pot=1400,
        mark=4000,
        link=20_000,
        link_byte=8,
        links_once=False,
        compile_byte=160,
        compiling=None,
        deploy=0,
        deploy_token=0,
    ),
    limits=Limits(
        tx_gas=1_000_000,
        block_gas=20_000_000,
        block_timers=1000,
        block_timer_gas=20_000_000,
        block_costly_gas=_UNBOUNDED,
        block_costly_timer_gas=_UNBOUNDED,
        new_contract_tokens=None,
        new_contract_constants_gas=100_000,
        unapproved_timer_gas=100_000,
        unapproved_timers=10_000,
        unapproved_rearm_seconds=60,
        key_length=256,
        marks_per_pot=16,
        reason_length=100,
        remembered_outages=64,
        approval_lifetime_ms=7 * 86_400_000,
    ),
    dialect=Dialect(host=frozenset(_HOST), lists_ranges=True),
    host=(Bindings, Pots, Marks),
    built_in_effects=BuiltInEffects,
    deployed_effects=DeployedEffects,
    approvals=Approvals,
    outages=LateTimers(),
    tally=Tally,
)
