"""Balances, in cents. Money enters only by minting, and leaves a balance only on its owner's signature."""

from keptword.host import Table, admins_agree, emit, export, fail, member, require, sender, settles

MOST_MONEY = 9_007_199_254_740_991
MOST_AT_ONCE = 200

balances: Table[int] = Table("balances")
totals: Table[int] = Table("totals")


@export
def mint(to: str, amount: int) -> None:
    """Admins create money for a member."""
    if admins_agree():
        _mint(to, amount)


@export
def mint_many(amounts: dict[str, int]) -> None:
    """Admins create money for up to 200 members, by address: for all of them or for none."""
    require(len(amounts) <= MOST_AT_ONCE, "too_many", f"at most {MOST_AT_ONCE} members at once")
    if admins_agree():
        for to, amount in amounts.items():
            _mint(to, amount)


@export
@settles
def transfer(to: str, amount: int) -> None:
    """Pay another member. A suspended member may too, so that its money is never stranded."""
    require(amount > 0, "bad_amount", "the amount must be at least one cent")
    balance = balances.get(sender()) or 0
    require(balance >= amount, "insufficient_funds", f"the sender has {balance} cents and needs {amount}")
    balances.put(sender(), balance - amount)
    emit("transferred", {"from": sender(), "to": _credit(to, amount), "amount": amount})


def _mint(to: str, amount: int) -> None:
    require(amount > 0, "bad_amount", "the amount must be at least one cent")
    minted = (totals.get("minted") or 0) + amount
    require(minted <= MOST_MONEY, "bad_amount", f"no more than {MOST_MONEY} cents can ever exist")
    totals.put("minted", minted)
    emit("minted", {"to": _credit(to, amount), "amount": amount})


def _credit(to: str, amount: int) -> str:
    receiver = member(to)
    if receiver is None:
        fail("unknown_member", f"{to} is not a member's address")
    address = receiver["address"]
    balances.put(address, (balances.get(address) or 0) + amount)
    return address
