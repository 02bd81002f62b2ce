"""Whose turn it is to propose.

Every validator must compute the same turns, or it refuses the others' proposals. So the schedule depends only on the
validators, the height and the round, and the rules that ran the tip choose between the two kinds. Where all
powers are equal the two are the same.
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from keptword.ledger.ledger import Ledger
from keptword.protocol.validators import Validators


class Turns(NamedTuple):
    validators: Validators
    height: int
    follow_power: bool

    @classmethod
    def after_tip(cls, ledger: Ledger) -> "Turns":
        return cls(ledger.validators, ledger.tip.height + 1, ledger.rules.turns_follow_power)

    def proposer(self, round: int) -> str:
        powers = tuple([validator.power if self.follow_power else 1 for validator in self.validators])
        return self.validators[_seat(powers, (self.height + round) % sum(powers))].key


@lru_cache(maxsize=1024)
def _seat(powers: tuple[int, ...], turn: int) -> int:
    """Who has this turn of a cycle in which each validator has as many turns as it has power.

    Think of the cycle as lasting from 0 to 1. Validator i of n has its turns at the evenly spaced moments
    (k + i/n) / power, for k = 0, 1, ... The offset i/n keeps validators of little power from following one another,
    which would let a few percent of the power waste many rounds in a row.

    Before a moment t, each has had t * power turns, give or take one. So the turn that we want falls within
    n / total of turn / total, and only that window needs sorting.
    """
    count, total = len(powers), sum(powers)
    earlier = 0
    window: list[tuple[Fraction, int]] = []
    for seat, power in enumerate(powers):
        offset = Fraction(seat, count)
        first, end = (
            -((offset - Fraction(edge * power, total)) // 1) for edge in (turn - count, turn + count + 1)
        )
        earlier += first
        window += [((k + offset) / power, seat) for k in range(first, end)]
    return sorted(window)[turn - earlier][1]
