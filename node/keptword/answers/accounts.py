"""Members."""

from typing import Annotated, NotRequired, TypedDict

from keptword.answers.fields import Amount, Hex, Keywords, Page

MemberRole = Annotated[str, Keywords(description="A part that a member may play.")]


class Likeness(TypedDict):
    looks_like: NotRequired[list[str]]
    """The names of up to ten earlier members that print like this one. It is absent while a node indexes many names."""


class Account(Likeness):
    address: Hex
    name: str
    roles: list[MemberRole]
    balance: Amount
    key: Hex
    """The key that signs for it now."""
    suspended: bool


class AccountPage(Page):
    accounts: list[Account]
