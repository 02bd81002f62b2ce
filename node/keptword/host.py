"""Everything that a contract can reach, as typed stubs for editors and type checkers.

The VM never imports a contract. It binds these names to the ledger, and checks calls against these signatures.
"""

from collections.abc import Callable
from typing import Any, Generic, NoReturn, TypedDict, TypeVar

_Stored = TypeVar("_Stored")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _outside_the_vm() -> RuntimeError:
    return RuntimeError(
        "host functions work only in the VM; run the contract with the `chain` pytest fixture"
    )


def export(function: _Function) -> _Function:
    """Let transactions and other contracts call this function. Arguments are checked against its annotations."""
    return function


def settles(function: _Function) -> _Function:
    """Let suspended members call this exported function too, because it only winds business down.

    Unless the contract is approved, their call may set no timer and leave no more stored than it found.
    """
    return function


def timer(function: _Function) -> _Function:
    """Mark the contract's one function that takes `key: str` when a timer is due."""
    return function


class Table(Generic[_Stored]):
    """Lasting storage, declared at the top of a contract. Values go in and come out as copies."""

    def __init__(self, name: str) -> None:
        self.name = name

    def get(self, key: str) -> _Stored | None:
        """The value under `key`, or None."""
        raise _outside_the_vm()

    def put(self, key: str, value: _Stored) -> None:
        """Store `value` under `key`."""
        raise _outside_the_vm()

    def delete(self, key: str) -> None:
        """Forget `key`, if it is there."""
        raise _outside_the_vm()


class Member(TypedDict):
    """`address` never changes. `key` signs for it, and differs once a key has been replaced."""

    address: str
    key: str
    name: str
    roles: list[str]
    suspended: bool


def require(condition: object, code: str, message: str) -> None:
    """Fail unless `condition` holds. `message` is evaluated only on failure."""
    raise _outside_the_vm()


def fail(code: str, message: str) -> NoReturn:
    """Undo everything that this transaction did, and leave `code` in its receipt."""
    raise _outside_the_vm()


def sender() -> str:
    """The caller: a member's address, a calling contract's name, or "" in a timer."""
    raise _outside_the_vm()


def now() -> int:
    """Market time in Unix seconds. A timer sees its own due time."""
    raise _outside_the_vm()


def tx_id() -> str:
    """The id of the running transaction, or "" in a timer."""
    raise _outside_the_vm()


def setting(name: str) -> int:
    """A term of the market as it stands: `fee_bps`, or the seconds of `report`, `grace`, `review` or `ruling`."""
    raise _outside_the_vm()


def member(address: str) -> Member | None:
    """The member with this address or key, or None."""
    raise _outside_the_vm()


def has_role(address: str, role: str) -> bool:
    """Whether the member with this address has `role` and is not suspended."""
    raise _outside_the_vm()


def is_category(name: str) -> bool:
    """Whether `name` is a registered category."""
    raise _outside_the_vm()


def reputation(account: str, role: str, category: str, price: int) -> list[int]:
    """`[n, k]` in that category and in the band of `price`, as it stood just before this transaction."""
    raise _outside_the_vm()


def sha256(data: str | bytes) -> str:
    """The SHA-256 digest in hex. Text is hashed as UTF-8."""
    raise _outside_the_vm()


def unhex(text: str) -> bytes | None:
    """The bytes that lowercase hex `text` spells, or None if it is anything else."""
    raise _outside_the_vm()


def is_name(text: str) -> bool:
    """Whether `text` may name a member, a category or a validator."""
    raise _outside_the_vm()


def emit(kind: str, data: dict[str, Any]) -> None:
    """Publish an event. The kinds that the host itself emits are refused."""
    raise _outside_the_vm()


def hold(key: str, amount: int) -> None:
    """Move `amount` from the sender into a new pot of this contract's.

    A deployed contract may take no more than the transaction's `pay` argument allows.
    """
    raise _outside_the_vm()


def held(key: str) -> int:
    """What the pot still holds; 0 if there is none."""
    raise _outside_the_vm()


def pay(key: str, to: str, amount: int) -> None:
    """Pay a member out of a pot. The market's fee comes out of each payment to anyone but the pot's payer."""
    raise _outside_the_vm()


def open_order(key: str) -> str:
    """Make what the pot holds the price of an escrow order, whose buyer is its payer. Returns the order's id.

    The payer consents when it pays: the transaction that funded the pot must have had the argument `order_terms`,
    with the order's other terms. A transaction opens one order at most, and a timer none. Needs rules 2.
    """
    raise _outside_the_vm()


def feedback(
    key: str, account: str, role: str, counterparty: str, category: str, kept: bool, reason: str
) -> None:
    """Record whether `account` kept its word in the deal that a pot holds the money for.

    Only approved contracts may, only while the pot holds funds, and once for each account. The band follows from
    what was put in the pot.
    """
    raise _outside_the_vm()


def obligation(key: str, seller: str, state: str) -> None:
    """Tell buyers how much a seller has taken on: `open`, then `met` in time, `overdue`, `called_off` or `closed`.

    Only approved contracts may. An obligation closes by itself when its pot is emptied.
    """
    raise _outside_the_vm()


def set_timer(due: int, key: str) -> None:
    """Run this contract's timer function with `key` at market time `due`, which must lie ahead."""
    raise _outside_the_vm()


def cancel_timer(due: int, key: str) -> None:
    """Take back the timer that was set with the same arguments, if it has not run."""
    raise _outside_the_vm()


def outage(moment: int) -> int:
    """The length in seconds of the outage that `moment` fell in; 0 if the chain was up."""
    raise _outside_the_vm()


def outages() -> int:
    """How many outages the chain has counted. Keep it beside a deadline, for `postponed`. Needs rules 2."""
    raise _outside_the_vm()


def postponed(deadline: int, outages_seen: int) -> int:
    """`deadline`, moved by each later outage that began before it had passed. Needs rules 2."""
    raise _outside_the_vm()


def call(contract: str, method: str, args: dict[str, Any]) -> Any:
    """Call another contract. Its failure is ours, and a contract that is already running cannot be entered."""
    raise _outside_the_vm()


def admins_agree() -> bool:
    """Count the sender's approval of this very call, and say whether enough admins have now sent it.

    Fails unless an admin's transaction made the call directly.
    """
    raise _outside_the_vm()


def move_clock(seconds: int, pin: bool) -> int:
    """Built-in contracts on dev chains only: move market time ahead, and pin it if asked. Returns where it goes."""
    raise _outside_the_vm()


def check_source(source: str) -> None:
    """Built-in contracts only: fail unless the VM accepts `source` as a contract."""
    raise _outside_the_vm()
