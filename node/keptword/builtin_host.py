"""The host functions that only the built-in contracts can import, from rules 2 on. They are not public."""

from typing import TypedDict

from keptword.host import _outside_the_vm


class Mark(TypedDict):
    """A mark that was given as failed. `status` is what it is now: `failed`, `kept` or `excused`."""

    account: str
    status: str
    marked_at: int


def failed_mark(key: str, role: str) -> Mark | None:
    """The mark that this contract gave as failed to `role` for the pot `key`, under any rules, even if it is empty."""
    raise _outside_the_vm()


def correct_mark(key: str, role: str, status: str, reason: str) -> None:
    """Give the mark that `failed_mark` finds another status. The counts follow, in the epoch of the first mark."""
    raise _outside_the_vm()


def first_setting(name: str) -> int:
    """What `setting` gave before the admins first changed it."""
    raise _outside_the_vm()


def resumed_at(number: int) -> int:
    """When the chain came back from the outage with this number, which lies between 1 and `outages()`."""
    raise _outside_the_vm()


def admins() -> list[str]:
    """The addresses of the admins."""
    raise _outside_the_vm()


def take_fees(amount: int) -> None:
    """Take `amount` out of the fees that the market has earned. The caller must credit it to a member."""
    raise _outside_the_vm()


def return_pot(contract: str, key: str) -> int:
    """Pay all that a pot of `contract` holds back to its payer, without a fee. Returns the amount, which may be 0."""
    raise _outside_the_vm()
