"""An account's leaves as they would be had the escrow seen its imported orders. Only `include=imported` asks for this.

An import names no buyer, so each of its orders stands for a counterparty of its own.
"""

from copy import deepcopy

from keptword.rules.imported import Imported
from keptword.rules.standing import Standing
from keptword.rules.supplement import Supplement, Votes


def with_imported(
    standing: Standing, supplement: Supplement, imported: Imported
) -> tuple[Standing, Supplement]:
    """The epochs are left as they are: whoever needs them adds those of `imported`."""
    if not imported.epochs:
        return standing, supplement
    standing, supplement = deepcopy((standing, supplement))
    for epoch in imported.epochs.values():
        for (category, band), (n, k) in epoch.cells.items():
            cell = standing.record.segments.setdefault((category, band), [0, 0, 0])
            cell[0] += n
            cell[1] += k
            for votes in (supplement.overall, supplement.by_category.setdefault(category, Votes())):
                votes.add_whole(band, k, n - k)
    supplement.references += sum(imported.references.values())
    return standing, supplement
