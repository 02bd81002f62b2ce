"""Answers that only a new block can change, kept until it comes. A shop asks about the same few sellers all day."""

from collections.abc import Hashable
from typing import Generic, TypeVar

from keptword.ledger.ledger import Ledger

MAX_ANSWERS = 2048

_Answer = TypeVar("_Answer")


class KeptAnswers(Generic[_Answer]):
    """What it gives is shared, and must not be changed."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._tip = ledger.tip
        self._answers: dict[Hashable, _Answer] = {}

    def get(self, question: Hashable) -> _Answer | None:
        return self._answers.get(question) if self._tip is self._ledger.tip else None

    def keep(self, question: Hashable, answer: _Answer) -> None:
        """The answer must have been worked out since the last pause, as a block may be committed during one."""
        if self._tip is not self._ledger.tip or len(self._answers) >= MAX_ANSWERS:
            self._tip = self._ledger.tip
            self._answers.clear()
        self._answers[question] = answer
