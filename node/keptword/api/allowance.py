"""A bound on what requests hold at once. Past it they are refused, never queued."""

from collections.abc import Iterator
from contextlib import contextmanager

from keptword.errors import Refusal


class Allowance:
    def __init__(self, most: int, code: str, what: str) -> None:
        self.most = most
        self.used = 0
        self._code = code
        self._what = what

    def take(self, amount: int) -> None:
        if self.used + amount > self.most:
            remedy = "try again in a moment, or use another node"
            raise Refusal(self._code, f"this node holds at most {self.most} {self._what}; {remedy}")
        self.used += amount

    @contextmanager
    def place(self) -> Iterator[None]:
        self.take(1)
        try:
            yield
        finally:
            self.used -= 1
