"""Rules 2, as they differ from rules 1. Their built-in contracts are in `keptword_contracts/v2`."""

from dataclasses import replace

from keptword.protocol.approvals import RIDER
from keptword.rules import v1
from keptword.rules.gas import Compiling
from keptword.rules.host.custody import DeployedPots, Returns
from keptword.rules.host.deploys import Deploys
from keptword.rules.host.marks import Marks, RevisableMarks
from keptword.rules.host.rounds import Rounds
from keptword.rules.importing import ImportingTally
from keptword.rules.outages import Heartbeats
from keptword.rules.quotas import Quota

_BEFORE = v1.RULES
_MEGABYTE = 1024 * 1024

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
        "A mint, a transfer or a collection of fees with a reference takes effect once. Members can burn their money "
        "for a payout, and the admins can collect the fees.",
        "The admins can grant a registrar's or a treasurer's power, change who the admins are, and change the fee, "
        "the windows and the currency.",
        "The admins can import an order history from before the chain. It is shown apart from what the escrow saw.",
        "On the embedded engine, validators take turns to propose in proportion to their power.",
        "Each member has a daily quota for what it stores and for its unapproved contracts' timers, and members' "
        "contracts get a smaller share of each block. A new contract has at most 6,000 tokens, and pays gas for each.",
        "A block uses only as many deployed contracts as a node can compile quickly. A call through several large "
        "contracts pays gas for compiling them, unless they are all from before the upgrade.",
        "Each payee of a deployed contract bears only the fee on its own payment. The admins can return a revoked "
        "contract's pots, and a pot can become an escrow order if its payer signed the terms.",
        "A suspended member can only wind down in a contract that is not approved. Receipts hold return values, and "
        "calling a contract again in one transaction costs little.",
    ),
    gas=replace(
        _BEFORE.gas,
        links_once=True,
        compiling=Compiling(base=40_000, token=170, character=2, free=800_000),
        deploy=25_000,
        deploy_token=100,
    ),
    limits=replace(
        _BEFORE.limits,
        block_timers=250,
        block_costly_gas=500_000,
        block_costly_timer_gas=250_000,
        new_contract_tokens=6000,
        new_contract_constants_gas=25_000,
    ),
    quota=Quota(
        daily=(1024 * _MEGABYTE, 32 * _MEGABYTE, 100_000_000),
        suspended_weight=16,
        result_bytes=1280,
        plain_gas_per_byte=2,
    ),
    dialect=replace(
        _BEFORE.dialect,
        host=_BEFORE.dialect.host | {"open_order", "outages", "postponed"},
        lists_ranges=False,
        builtin_host=frozenset(
            {"Mark", "failed_mark", "correct_mark", "first_setting", "resumed_at"}
            | {"admins", "take_fees", "return_pot"}
        ),
    ),
    host=(*(RevisableMarks if part is Marks else part for part in _BEFORE.host), Deploys, Returns),
    deployed_host=(DeployedPots,),
    confines_suspended=True,
    reports_outcomes=True,
    approvals=Rounds,
    riders=frozenset({RIDER}),
    outages=Heartbeats(),
    tally=ImportingTally,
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
