"""A reputation answer from counts. A node runs this on its own data, and a client on what a proof has shown."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from keptword.errors import Refusal
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import INCLUDES
from keptword.rules.imported import Imported
from keptword.rules.record import Record, Segment
from keptword.rules.standing import Epoch, Standing
from keptword.rules.supplement import Supplement
from keptword.trust.discount import MAX_EPOCHS, discounted, half_life_weights, normalised
from keptword.trust.guarded import METHOD, first_guarded, guarded
from keptword.trust.laplace import interval, orders_to_reach, trust
from keptword.trust.prediction import predict

Counts = tuple[int, int]
"""(n, k)."""


@dataclass(slots=True)
class Question:
    """Which outcomes count, and what is wanted beyond the usual scores. None matches all."""

    role: str = "seller"
    category: str | None = None
    band: int | None = None
    from_epoch: int | None = None
    to_epoch: int | None = None
    discount: str | None = None
    weights: Sequence[float] | None = None
    half_life: float | None = None
    """In epochs."""
    target: float | None = None
    include: str | None = None
    """With `imported`, the leaves that are scored must come from `with_imported`."""
    guarded_method: int = METHOD

    def __post_init__(self) -> None:
        if self.include is not None and self.include not in INCLUDES:
            raise Refusal("bad_parameter", f"include must be one of {', '.join(INCLUDES)}")
        if self.to_epoch is not None and self.to_epoch < (self.from_epoch or 0):
            raise Refusal("bad_epochs", f"from_epoch {self.from_epoch} lies after to_epoch {self.to_epoch}")
        ways = (self.weights is not None) + (self.half_life is not None)
        if self.discount is None and ways:
            raise Refusal("bad_discount", "weights and half_life need a discount, pooled or averaged")
        if self.discount is not None and ways != 1:
            raise Refusal(
                "bad_discount", "a discount takes either weights, such as 0.2,0.3,0.5, or a half_life"
            )

    @property
    def has_range(self) -> bool:
        return self.from_epoch is not None or self.to_epoch is not None

    @property
    def needs_epochs(self) -> bool:
        return self.discount is not None or self.has_range

    def covers(self, epoch: int) -> bool:
        return (self.from_epoch or 0) <= epoch and (self.to_epoch is None or epoch <= self.to_epoch)

    def epochs_needed(self, current_epoch: int) -> tuple[int, int]:
        """The first and last epoch that the answer depends on."""
        last = current_epoch if self.to_epoch is None else self.to_epoch
        if self.discount is None or self.has_range:
            return self.from_epoch or 0, last
        return last + 1 - (len(self.weights) if self.weights else MAX_EPOCHS), last


def band_of(genesis: Genesis, band: int | None, price: int | None) -> int | None:
    """The band that was asked for, by number or by price."""
    if price is not None:
        if band is not None:
            raise Refusal("bad_band", "give a band or a price, not both: the price decides the band")
        return genesis.band(price)
    if band is not None and not 0 <= band <= len(genesis.band_edges):
        raise Refusal(
            "bad_band", f"there is no band {band}; this chain has bands 0 to {len(genesis.band_edges)}"
        )
    return band


def add_by_epoch(by_epoch: dict[int, Counts], epochs: Iterable[Epoch], question: Question) -> None:
    """Add the counts of those epochs that hold a matching outcome."""
    for epoch in epochs:
        n, k = epoch.counts(question.category, question.band)
        if n:
            total_n, total_k = by_epoch.get(epoch.number, (0, 0))
            by_epoch[epoch.number] = total_n + n, total_k + k


def included_epochs(imported: Imported, question: Question, current_epoch: int) -> list[Epoch]:
    """The imported epochs that count beside the escrow's."""
    first, last = question.epochs_needed(current_epoch)
    return (
        [each for each in imported.epochs.values() if first <= each.number <= last]
        if question.include
        else []
    )


def count_imported(imported: Imported, question: Question) -> dict[str, int]:
    n = k = 0
    for epoch in imported.epochs.values():
        if question.covers(epoch.number):
            its_n, its_k = epoch.counts(question.category, question.band)
            n, k = n + its_n, k + its_k
    return {"n": n, "k": k}


def counts_in_range(standing: Standing, question: Question, by_epoch: Mapping[int, Counts]) -> Counts:
    if not question.has_range:
        return standing.record.counts(question.category, question.band)
    inside = [counts for epoch, counts in by_epoch.items() if question.covers(epoch)]
    return sum(n for n, _ in inside), sum(k for _, k in inside)


def laplace_scores(n: int, k: int) -> dict[str, Any]:
    return {"n": n, "k": k, "trust": trust(n, k), "interval": [*interval(n, k)]}


def guarded_score(record: Record, supplement: Supplement | None, question: Question) -> dict[str, Any]:
    """By the method that was asked for, if the leaves allow it. Only a proof can lack the supplement."""
    if supplement is None or question.guarded_method == 1:
        return {"guarded": first_guarded(record, question.category, question.band), "guarded_method": 1}
    return {
        "guarded": guarded(record, supplement, question.category, question.band),
        "guarded_method": METHOD,
    }


def count_excused(supplement: Supplement | None, question: Question) -> int:
    if supplement is None or not supplement.excused:
        return 0
    return sum(
        count
        for (category, band, epoch), count in supplement.excused.items()
        if question.category in (None, category) and question.band in (None, band) and question.covers(epoch)
    )


def guarded_scores(standing: Standing, supplement: Supplement | None, question: Question) -> dict[str, Any]:
    """`guarded`, and the facts about the whole account that a buyer should see beside it."""
    record = standing.record
    scores = {
        "excused": count_excused(supplement, question),
        **guarded_score(record, supplement, question),
        "counterparties": record.counterparties,
        "fees_paid": record.fees_paid,
        "call_offs": standing.call_offs,
        "open_orders": record.open_orders,
        "open_value": record.open_value,
        "overdue_orders": record.overdue_orders,
        "overdue_value": record.overdue_value,
    }
    if supplement is not None:
        scores["unsettled_orders"] = supplement.unsettled_orders
        scores["unsettled_value"] = supplement.unsettled_value
        scores["references"] = supplement.references
    return scores


def score(
    standing: Standing,
    supplement: Supplement | None,
    imported: Imported,
    question: Question,
    current_epoch: int,
    by_epoch: Mapping[int, Counts],
) -> dict[str, Any]:
    """All of a reputation answer that a proof covers: everything but `address`, `name`, `forecast` and `height`.

    `by_epoch` holds at least the epochs needed. It may be empty unless the question needs some.
    """
    n, k = counts_in_range(standing, question, by_epoch)
    answer = {
        "role": question.role,
        "category": question.category,
        "band": question.band,
        **laplace_scores(n, k),
        **guarded_scores(standing, supplement, question),
        "imported": count_imported(imported, question),
        "epoch": current_epoch,
    }
    if question.include is not None:
        answer["include"] = question.include
    if question.discount is not None:
        last = current_epoch if question.to_epoch is None else question.to_epoch
        weights = _weights(question, last, by_epoch)
        first = last + 1 - len(weights)
        counts = [by_epoch.get(epoch, (0, 0)) for epoch in range(first, last + 1)]
        answer["discounted"] = discounted(question.discount, weights, counts)
        answer["discount"] = {
            "scheme": question.discount,
            "first_epoch": first,
            "last_epoch": last,
            "weights": weights,
        }
    if question.target is not None:
        answer["orders_to_target"] = orders_to_reach(n, k, question.target)
    return answer


def prediction_scores(n: int, k: int, m: int, with_distribution: bool = False) -> dict[str, Any]:
    """A prediction answer, but for `height`."""
    prediction = predict(n, k, m)
    return {
        "m": m,
        "n": n,
        "k": k,
        "expected_successes": prediction.expected_successes,
        "expected_n": prediction.expected_n,
        "expected_k": prediction.expected_k,
        "trust": prediction.trust,
        "interval": [*prediction.interval],
        **({"distribution": [*prediction.distribution]} if with_distribution else {}),
    }


def add_by_segment(by_segment: dict[Segment, Counts], epochs: Iterable[Epoch], question: Question) -> None:
    """Add the counts of those epochs that lie in the question's range."""
    for epoch in epochs:
        for segment, (n, k) in epoch.cells.items() if question.covers(epoch.number) else ():
            total_n, total_k = by_segment.get(segment, (0, 0))
            by_segment[segment] = total_n + n, total_k + k


def segment_scores(
    standing: Standing,
    supplement: Supplement | None,
    imported: Imported,
    question: Question,
    by_segment: Mapping[Segment, Counts],
) -> Iterator[dict[str, Any]]:
    """The rows of a segments answer, but for `forecast`. `by_segment` matters only with a range of epochs."""
    record = standing.record
    cells: Mapping[Segment, Sequence[int]] = by_segment if question.has_range else record.segments
    imported_cells: dict[Segment, Counts] = {}
    add_by_segment(imported_cells, imported.epochs.values(), question)
    for (category, band), cell in sorted(cells.items()):
        if question.category in (None, category) and question.band in (None, band):
            here = replace(question, category=category, band=band)
            yield {
                "category": category,
                "band": band,
                **laplace_scores(cell[0], cell[1]),
                "excused": count_excused(supplement, here),
                "imported": dict(zip("nk", imported_cells.get((category, band), (0, 0)), strict=True)),
                **guarded_score(record, supplement, here),
                "partners": record.segments[category, band][2],
            }


def _weights(question: Question, last: int, by_epoch: Mapping[int, Counts]) -> list[float]:
    first = question.from_epoch
    if first is not None and not 0 <= last - first < MAX_EPOCHS:
        raise Refusal(
            "bad_epochs", f"a discount spans 1 to {MAX_EPOCHS} epochs, not those from {first} to {last}"
        )
    if question.half_life is None:
        weights = normalised(question.weights or ())
        if first is not None and len(weights) != last - first + 1:
            raise Refusal(
                "bad_weights", f"there are {len(weights)} weights for the epochs from {first} to {last}"
            )
        return weights
    if first is None:
        # Empty epochs from before the first outcome would pull every newcomer towards 1/2.
        first = min((epoch for epoch in by_epoch if 0 <= last - epoch < MAX_EPOCHS), default=last)
    return half_life_weights(question.half_life, last - first + 1)
