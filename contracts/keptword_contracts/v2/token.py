"""Balances, in cents. Money enters by minting and leaves by burning. Only its owner can lower a balance.

- What is minted, less what is burned, is always the sum of the balances, the pots and the fees.
- A reference takes effect once. Mints and collections share the chain's references; each member has its own for its
  transfers and burns. A call that waits for more admins has not spent its reference yet.
"""

from typing import Any

from keptword.builtin_host import admins, take_fees
from keptword.host import (
    Table,
    admins_agree,
    call,
    emit,
    export,
    fail,
    member,
    require,
    sender,
    settles,
    tx_id,
)

MOST_MONEY = 9_007_199_254_740_991
MOST_AT_ONCE = 200
LONGEST_REFERENCE = 128
CHAIN = "*"  # the owner of the chain's references, which is no address and no contract's name

balances: Table[int] = Table("balances")
totals: Table[int] = Table("totals")  # "minted", which is net of "burned"
references: Table[str] = Table("references")  # "OWNER REFERENCE" -> the transaction that spent it


@export
def mint(to: str, amount: int, reference: str | None = None) -> None:
    """Admins, or a treasurer, create money for a member."""
    _mint({to: amount}, reference)


@export
def mint_many(amounts: dict[str, int], reference: str | None = None) -> None:
    """Admins, or a treasurer, create money for up to 200 members, by address: for all of them or for none."""
    require(len(amounts) <= MOST_AT_ONCE, "too_many", f"at most {MOST_AT_ONCE} members at once")
    require(amounts or reference is None, "bad_amount", "a mint with a reference needs an amount")
    _mint(amounts, reference)


@export
def collect_fees(to: str, amount: int, reference: str | None = None) -> None:
    """Admins, or a treasurer, pay a member out of the fees that the market has earned."""
    if _treasury_agrees({to: amount}, reference):
        take_fees(amount)
        _record("fees_collected", {"to": _credit(to, amount), "amount": amount}, reference)


@export
@settles
def transfer(to: str, amount: int, reference: str | None = None) -> None:
    """Pay another member. A suspended member may too, so that its money is never stranded."""
    _debit(amount, reference)
    _record("transferred", {"from": sender(), "to": _credit(to, amount), "amount": amount}, reference)


@export
@settles
def burn(amount: int, reference: str | None = None) -> None:
    """A member destroys money of its own, which the marketplace pays out elsewhere. A suspended member may too."""
    _debit(amount, reference)
    totals.put("minted", (totals.get("minted") or 0) - amount)
    # The count stops at its bound, because a payout must never fail for the sake of a statistic.
    totals.put("burned", min((totals.get("burned") or 0) + amount, MOST_MONEY))
    _record("burned", {"from": sender(), "amount": amount}, reference)


def _mint(amounts: dict[str, int], reference: str | None) -> None:
    if _treasury_agrees(amounts, reference):
        minted = (totals.get("minted") or 0) + sum(amounts.values())
        require(minted <= MOST_MONEY, "bad_amount", f"no more than {MOST_MONEY} cents can exist")
        totals.put("minted", minted)
        for to, amount in amounts.items():
            _record("minted", {"to": _credit(to, amount), "amount": amount}, reference)


def _treasury_agrees(amounts: dict[str, int], reference: str | None) -> bool:
    """Whether a mint or a collection takes effect now. If so, its reference is spent.

    The checks come before the admins are counted, so that a call that cannot work gathers no approvals. The reference
    comes before the limit, so that a treasurer who has reached its limit still learns that a payment is a repeat.
    """
    is_admin = sender() in admins()
    if not is_admin:
        _draw(0)
    _check_unspent(CHAIN, reference)
    for to, amount in amounts.items():
        _check_amount(amount)
        _address(to)
    if not is_admin:
        _draw(sum(amounts.values()))
    elif not admins_agree():
        return False
    _spend(CHAIN, reference)
    return True


def _draw(amount: int) -> None:
    call("members", "use_treasury", {"address": sender(), "amount": amount})


def _debit(amount: int, reference: str | None) -> None:
    # The reference comes first, because the repeat of a payout usually finds the balance empty.
    _check_unspent(sender(), reference)
    _check_amount(amount)
    balance = balances.get(sender()) or 0
    require(balance >= amount, "insufficient_funds", f"the sender has {balance} cents and needs {amount}")
    balances.put(sender(), balance - amount)
    _spend(sender(), reference)


def _credit(to: str, amount: int) -> str:
    address = _address(to)
    balances.put(address, (balances.get(address) or 0) + amount)
    return address


def _address(address_or_key: str) -> str:
    account = member(address_or_key)
    if account is None:
        fail("unknown_member", f"{address_or_key} is not a member's address")
    return account["address"]


def _check_amount(amount: int) -> None:
    require(amount > 0, "bad_amount", "the amount must be at least one cent")
    require(amount <= MOST_MONEY, "bad_amount", f"no more than {MOST_MONEY} cents can exist")


def _check_unspent(owner: str, reference: str | None) -> None:
    if reference is not None:
        fits = 0 < len(reference) <= LONGEST_REFERENCE
        require(fits, "bad_reference", f"a reference has 1 to {LONGEST_REFERENCE} characters")
        first = references.get(f"{owner} {reference}")
        require(first is None, "duplicate_reference", f"transaction {first} already has this reference")


def _spend(owner: str, reference: str | None) -> None:
    if reference is not None:
        references.put(f"{owner} {reference}", tx_id())


def _record(kind: str, movement: dict[str, Any], reference: str | None) -> None:
    if reference is not None:
        movement["reference"] = reference
    emit(kind, movement)
