"""How the stored keys of the tallies name an account in a role."""

Subject = tuple[str, str]
"""An address and a role."""


def subject(account: str, role: str) -> bytes:
    """The roles differ in their first letters."""
    return role[0].encode() + bytes.fromhex(account)
