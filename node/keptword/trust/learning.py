"""Follows orders from placing to ending, and teaches `forecast` their outcomes. Nodes and the backtest both run this.

An outcome counts as soon as it is known. It is taken back if it is corrected, and a success also if its order ends
without the seller being paid, since such an order costs nothing to stage. Outcomes may be given with past times
and out of order, so a history from elsewhere can be taught in the same way.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from keptword.rules.record import Segment
from keptword.trust.forecast import bounded, forecast, lead_slope
from keptword.trust.form import Form, Outcome
from keptword.trust.laplace import trust
from keptword.trust.market import LASTING_RATE, RECENT_RATE, Market, Pull, Slopes, Turns


class Trial(NamedTuple):
    """What was said of an order before its outcome was known."""

    chances: list[float]
    """In the order of a `Track`."""
    unweighted: float
    """The forecast less its weighted signals. It lets the forecast be redone with the weights of a later day."""
    slopes: Slopes
    lead: tuple[int, float] | None
    backlog: int
    lead_seconds: int | None


@dataclass(slots=True)
class Case:
    """One account's part in one order. Without a trial it shapes the account's form, and not the market."""

    role: str
    account: str
    counterparty: str
    price: int
    trial: Trial | None = None
    outcome: Outcome | None = None
    segment: Segment | None = None
    """Set once the outcome has been marked."""
    turns: Turns = field(default_factory=list)

    def to_wire(self) -> list[Any]:
        parties = [self.role, self.account, self.counterparty]
        return [*parties, self.price, self.trial, self.outcome, self.segment, self.turns]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        role, account, counterparty, price, trial, outcome, segment, turns = wire
        trial, outcome = trial and Trial(*trial), outcome and Outcome(*outcome)
        return cls(role, account, counterparty, price, trial, outcome, segment and tuple(segment), turns)


@dataclass(frozen=True, slots=True)
class Learner:
    """It changes the values in these mappings, each of which gives an empty one for a key that is new."""

    forms: Mapping[tuple[str, str], Form]
    """By role and account."""
    markets: Mapping[str, Market]
    """By role."""
    pulls: Mapping[tuple[str, str, str], Pull]
    """By role and the two members, the lesser first."""

    def ask(
        self, case: Case, now: int, segment: Segment, backlog: int, lead_seconds: int | None, laplace: float
    ) -> float:
        """Put the case on trial, so that the market will learn from its outcome. Returns the forecast."""
        form, market = self.forms[case.role, case.account], self.markets[case.role]
        slopes: Slopes = []
        chance = forecast(form, market, now, backlog, *segment, slopes=slopes)
        slopes = [(dial, slope) for dial, slope in slopes if slope]
        case.trial = Trial(
            [chance, trust(market.track.orders, market.track.kept), laplace],
            chance - sum(market.dials[dial] * slope for dial, slope in slopes),
            slopes,
            None if lead_seconds is None else lead_slope(form, chance, lead_seconds),
            backlog,
            lead_seconds,
        )
        return chance

    def observe(self, case: Case, time: int, kept: bool) -> None:
        """The outcome is known, or is now known to be otherwise."""
        if case.outcome is not None:
            if case.outcome.kept == kept:
                return
            self.forget(case)
        form, market = self.forms[case.role, case.account], self.markets[case.role]
        case.outcome = form.weigh(time, kept, case.price, market.dials[RECENT_RATE])
        form.add(case.outcome)
        if trial := case.trial:
            pull, dials = self._pull(case), market.dials
            chance = bounded(market, trial.unweighted + sum(dials[d] * slope for d, slope in trial.slopes))
            case.turns = market.learn_rates(pull, time, kept)
            case.turns += market.learn_weights(pull, chance, trial.slopes, kept)
            if trial.lead:
                chance = bounded(market, chance + dials[trial.lead[0]] * trial.lead[1])
                case.turns += market.learn_weights(pull, chance, [trial.lead], kept)
            market.track.add(trial.chances, kept)

    def mark(self, case: Case, time: int, kept: bool, segment: Segment) -> None:
        self.observe(case, time, kept)
        if case.outcome and not kept and case.segment is None:
            self.forms[case.role, case.account].add_to_segment(segment, case.outcome)
        case.segment = segment

    def forget(self, case: Case) -> None:
        """Take back the outcome of an order that has not ended, or a failure at any time."""
        outcome, form = case.outcome, self.forms[case.role, case.account]
        if outcome is None:
            return
        form.add(outcome, -1)
        if case.segment and not outcome.kept:
            form.add_to_segment(case.segment, outcome, -1)
        if case.trial:
            market = self.markets[case.role]
            market.unlearn(self._pull(case), case.turns, outcome.kept)
            market.track.add(case.trial.chances, outcome.kept, -1)
        case.outcome, case.segment, case.turns = None, None, []

    def reprice(self, case: Case, price: int) -> None:
        """A success weighs by what was paid, or a dear order that is refunded down to a cent would count in full."""
        outcome, case.price = case.outcome, price
        if outcome and outcome.kept:
            form = self.forms[case.role, case.account]
            form.add(outcome, -1)
            case.outcome = form.weigh(outcome.time, True, price, outcome.expected)
            form.add(case.outcome)

    def end(self, case: Case, paid: bool) -> None:
        """Afterwards the case has an outcome only if that stands."""
        outcome = case.outcome
        if outcome is None or case.segment is None or (outcome.kept and not paid):
            self.forget(case)
        elif outcome.kept:
            form = self.forms[case.role, case.account]
            form.add_to_segment(case.segment, outcome)
            if case.trial:
                form.add_habit(case.trial.backlog, case.trial.lead_seconds)

    def count_paid(self, role: str, account: str, time: int, price: int, segment: Segment) -> None:
        """The short way for a success that is not on trial, and is known and paid for in the same moment."""
        form = self.forms[role, account]
        outcome = form.weigh(time, True, price, self.markets[role].dials[RECENT_RATE])
        form.add(outcome)
        form.add_to_segment(segment, outcome)

    def count_imported(self, seller: str, time: int, kept: bool, price: int, segment: Segment) -> None:
        """The market's rate at that time is unknown, so the order is judged against the lasting one."""
        form = self.forms["seller", seller]
        outcome = form.weigh(time, kept, price, self.markets["seller"].dials[LASTING_RATE])
        form.add(outcome)
        form.add_to_segment(segment, outcome)

    def _pull(self, case: Case) -> Pull:
        one, other = sorted((case.account, case.counterparty))
        return self.pulls[case.role, one, other]
