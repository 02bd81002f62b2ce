"""Members."""

from typing import Annotated, TypedDict

from keptword.answers.fields import Amount, Hex, Keywords, Page

MemberRole = Annotated[str, Keywords(description="A part that a member may play.")]


class Account(TypedDict):
    address: Hex
    name: str
    roles: list[MemberRole]
    balance: Amount
    key: Hex
    """The key that signs for it now."""
    suspended: bool


class AccountPage(Page):
    accounts: list[Account]
