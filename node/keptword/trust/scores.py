"""The one list of scores. Rankings, the API's schema and the command line all take theirs from here."""

from collections.abc import Callable
from typing import NamedTuple

from keptword.rules.imported import Imported
from keptword.rules.standing import Standing
from keptword.rules.supplement import Supplement
from keptword.trust.forecast import forecast
from keptword.trust.form import Form
from keptword.trust.guarded import guarded
from keptword.trust.imported import with_imported
from keptword.trust.laplace import trust
from keptword.trust.market import Market


class Dossier(NamedTuple):
    """All that is known of one account in one role."""

    standing: Standing
    supplement: Supplement
    form: Form
    imported: Imported

    def including(self, include: str | None) -> "Dossier":
        if include is None:
            return self
        return Dossier(
            *with_imported(self.standing, self.supplement, self.imported), self.form, self.imported
        )


class Outlook(NamedTuple):
    """What is the same for every account in a role."""

    market: Market
    now: int


class Score(NamedTuple):
    of: Callable[[Dossier, Outlook, str | None, int | None], float]
    """It takes a category and a band, where None means any."""
    uses_outlook: bool
    """If so, every block changes it for every account."""


def guarded_of(dossier: Dossier, outlook: Outlook, category: str | None, band: int | None) -> float:
    return guarded(dossier.standing.record, dossier.supplement, category, band)


def forecast_of(
    dossier: Dossier,
    outlook: Outlook,
    category: str | None,
    band: int | None,
    lead_seconds: int | None = None,
) -> float:
    backlog = dossier.standing.record.backlog
    return forecast(dossier.form, outlook.market, outlook.now, backlog, category, band, lead_seconds)


def trust_of(dossier: Dossier, outlook: Outlook, category: str | None, band: int | None) -> float:
    return trust(*dossier.standing.record.counts(category, band))


SCORES = {
    "guarded": Score(guarded_of, uses_outlook=False),
    "forecast": Score(forecast_of, uses_outlook=True),
    "trust": Score(trust_of, uses_outlook=False),
}
DEFAULT_ORDER = "guarded"
