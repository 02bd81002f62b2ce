"""Where the money is and has been, who may act for the chain, and what the admins are deciding."""

from typing import Literal, NotRequired, TypedDict

from keptword.answers.fields import Amount, Count, Document, Height, Hex, Names, Page, Time

MovementKind = Literal["mint", "burn", "transfer", "hold", "payout", "fee", "collection"]
Power = Literal["registrar", "treasurer"]


class Supply(TypedDict):
    minted: Amount
    """The cents that exist: all that were minted, less those that were burned."""
    burned: Amount
    balances: Amount
    """The cents in members' accounts."""
    held: Amount
    """The cents that contracts hold."""
    fees: Amount
    height: Height


class Movement(TypedDict):
    time: Time
    kind: MovementKind
    amount: int
    """The change to the balance, in cents. It is negative for money that left."""
    fee: Amount
    """What the market kept of a payout. It is not part of `amount`."""
    balance: int
    """The cents in the account after this movement."""
    reference: str | None
    """That of the call, or of the escrow order."""
    counterparty: Hex | None
    contract: str
    pot: str | None
    """For the escrow, the order's id."""
    tx: Hex | None
    """Null where a deadline moved the money."""
    height: Count
    cursor: str
    """Pass it as `after` to get the later movements."""


class Statement(Page):
    address: Hex | None
    """Null for the account of the market's fees."""
    currency: str | None
    balance: Amount
    """As of `height`. All of the account's movements sum to it."""
    movements: list[Movement]
    names: Names


class Approval(TypedDict):
    id: Hex
    round: NotRequired[Count]
    """From rules 2 on: how many rounds an equal call had before this one."""
    contract: str
    method: str
    args: Document
    """What an admin sends to approve it. In a later round of a built-in contract's call, `approval` is the round."""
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


class Grant(TypedDict):
    address: Hex
    power: Power
    daily_limit: Count | None
    """For any 24 hours: members for a registrar, and cents for a treasurer. Null is no limit."""
    used: Count
    """What counts against the limit now."""


class Powers(TypedDict):
    admins: list[Hex]
    threshold: Count
    grants: list[Grant]
    names: Names
    height: Height
