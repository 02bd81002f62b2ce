"""Where the money is, and what the admins are deciding."""

from typing import TypedDict

from keptword.answers.fields import Amount, Count, Document, Height, Hex, Names, Time


class Supply(TypedDict):
    minted: Amount
    balances: Amount
    """The cents in members' accounts."""
    held: Amount
    """The cents that contracts hold."""
    fees: Amount
    height: Height


class Approval(TypedDict):
    id: Hex
    contract: str
    method: str
    args: Document
    admins: list[Hex]
    """Those who have sent it."""
    needed: Count
    expires_at: Time


class Approvals(TypedDict):
    approvals: list[Approval]
    threshold: Count
    """How many admins must send a privileged call."""
    names: Names
    height: Height
