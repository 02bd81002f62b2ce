"""Trust in which some epochs count for more than others. Weights and counts run oldest first."""

import math
import re
from collections.abc import Sequence

from keptword.errors import Refusal
from keptword.trust.laplace import check_counts

SCHEMES = ("pooled", "averaged")
MAX_EPOCHS = 520
"""Ten years of weekly epochs."""

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def parse_weights(text: str) -> list[float]:
    """Read weights such as `0.2,0.3,0.5`, and scale them to sum to 1."""
    _check_length(text.count(",") + 1 if text.strip() else 0)
    parts = [part.strip() for part in text.split(",")]
    for position, part in enumerate(parts, 1):
        if not _DECIMAL.fullmatch(part):
            raise Refusal(
                "bad_weights",
                f"Weight {position} is {part[:20]!r}, which is not a number. Write weights like 0.2,0.3,0.5.",
            )
    return normalised([float(part) for part in parts])


def half_life_weights(half_life_epochs: float, count: int) -> list[float]:
    """Weights for the last `count` epochs that halve every `half_life_epochs` into the past, and sum to 1."""
    if not 0 < half_life_epochs < math.inf:
        raise Refusal(
            "bad_half_life", f"The half-life must be a number of epochs above 0, not {half_life_epochs}."
        )
    _check_length(count)
    return normalised([0.5 ** (age / half_life_epochs) for age in reversed(range(count))])


def normalised(weights: Sequence[float]) -> list[float]:
    """`weights`, checked and scaled to sum to 1."""
    _check_length(len(weights))
    for position, weight in enumerate(weights, 1):
        if not math.isfinite(weight):
            raise Refusal("bad_weights", f"Weight {position} is {weight}; weights must be finite numbers.")
        if weight < 0:
            raise Refusal("bad_weights", f"Weight {position} is {weight}; weights must not be negative.")
    largest = max(weights)
    if largest == 0:
        raise Refusal("bad_weights", "The weights are all zero; give at least one epoch a weight above 0.")
    # Scaling by a power of two is exact, and keeps the sum of very large weights finite.
    exponent = math.frexp(largest)[1]
    scaled = [math.ldexp(abs(weight), -exponent) for weight in weights]
    total = math.fsum(scaled)
    return [weight / total for weight in scaled]


def discounted(scheme: str, weights: Sequence[float], counts: Sequence[tuple[int, int]]) -> float:
    """Trust from one weight and one (n, k) for each epoch. An epoch without orders is (0, 0).

    `pooled` weights the counts, so that a busy epoch says more than a quiet one. `averaged` weights each
    epoch's own trust.
    """
    if scheme not in SCHEMES:
        raise Refusal("bad_discount", f"There is no discount {scheme[:20]!r}; use pooled or averaged.")
    shares = normalised(weights)
    if len(shares) != len(counts):
        raise Refusal(
            "bad_weights", f"There are {len(shares)} weights for {len(counts)} epochs; give one for each."
        )
    for n, k in counts:
        check_counts(n, k)
    epochs = list(zip(shares, counts, strict=True))
    if scheme == "averaged":
        return math.fsum(share * (k + 1) / (n + 2) for share, (n, k) in epochs)
    fulfilled = math.fsum(share * (k + 1) for share, (_, k) in epochs)
    return fulfilled / math.fsum(share * (n + 2) for share, (n, _) in epochs)


def _check_length(count: int) -> None:
    if not 1 <= count <= MAX_EPOCHS:
        raise Refusal("bad_weights", f"Give from 1 to {MAX_EPOCHS} weights, one for each epoch, not {count}.")
