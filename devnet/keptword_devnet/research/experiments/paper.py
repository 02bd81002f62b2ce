"""The paper's first three experiments, traded as escrows and read back from a node's HTTP API."""

from typing import Any, NamedTuple, TypedDict

from keptword import Client
from keptword_devnet.research.experiments.stage import Lot, temporary_stage


class _Printed(NamedTuple):
    """A segment's record, and the trust that the paper gives for it."""

    n: int
    k: int
    trust: str


_BY_PRICE = {
    1000: _Printed(100, 85, "86/102"),
    10_000: _Printed(3, 3, "4/5"),
    30_000: _Printed(1, 1, "2/3"),
    80_000: _Printed(0, 0, "1/2"),
}
_BY_SERVICE = {
    "electric-heaters": _Printed(93, 92, "93/95"),
    "gas-heaters": _Printed(29, 11, "12/31"),
    "repairs": _Printed(48, 39, "4/5"),
    "maintenance": _Printed(98, 58, "59/100"),
    "gas-boilers": _Printed(18, 3, "1/5"),
    "sewers": _Printed(0, 0, "1/2"),
}
_EPOCHS = {
    "even": [(100, 55), (100, 65), (100, 70), (100, 75), (100, 80), (100, 90)],
    "uneven": [(20, 11), (40, 26), (10, 7), (0, 0), (5, 4), (60, 54)],
}
"""The paper gives rates but no counts. Its two schemes differ only when the counts do, so there are two sellers."""
_WEIGHTINGS = (
    (0.1, 0.1, 0.1, 0.1, 0.1, 0.5),
    (0.0, 0.0, 0.1, 0.2, 0.2, 0.5),
    (0.0, 0.0, 0.0, 0.0, 0.5, 0.5),
    (0.0, 0.0, 0.0, 0.0, 0.4, 0.6),
    (0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    (0.17,) * 6,
)
_PRICE = 10_000


class SegmentScore(TypedDict):
    segment: str
    n: int
    k: int
    trust: float
    interval: list[float]
    paper: str


class Weighting(TypedDict):
    weights: tuple[float, ...]
    pooled: float
    averaged: float


class Discounting(TypedDict):
    undiscounted: float
    weightings: list[Weighting]


class OnChain(TypedDict):
    price_bands: list[SegmentScore]
    plumber: list[SegmentScore]
    discounting: dict[str, Discounting]


def run_on_chain() -> OnChain:
    with temporary_stage(["general", *_BY_SERVICE]) as stage:
        stage.trade_for_a_week(
            [Lot("trader", "general", price, n, k) for price, (n, k, _) in _BY_PRICE.items()]
            + [Lot("plumber", service, _PRICE, n, k) for service, (n, k, _) in _BY_SERVICE.items()]
        )
        for week in zip(*_EPOCHS.values(), strict=True):
            stage.trade_for_a_week(
                Lot(seller, "general", _PRICE, n, k) for seller, (n, k) in zip(_EPOCHS, week, strict=True)
            )
        client = stage.client
        return {
            "price_bands": [
                _segment(f"band {band}", client.get("/v1/reputation/trader", price=price), printed)
                for band, (price, printed) in enumerate(_BY_PRICE.items())
            ],
            "plumber": [
                _segment(service, client.get("/v1/reputation/plumber", category=service), printed)
                for service, printed in _BY_SERVICE.items()
            ],
            "discounting": {seller: _discounting(client, seller) for seller in _EPOCHS},
        }


def _segment(name: str, answer: dict[str, Any], printed: _Printed) -> SegmentScore:
    return {
        "segment": name,
        "n": answer["n"],
        "k": answer["k"],
        "trust": answer["trust"],
        "interval": answer["interval"],
        "paper": printed.trust,
    }


def _discounting(client: Client, seller: str) -> Discounting:
    def ask(scheme: str, weights: tuple[float, ...]) -> float:
        answer = client.get(f"/v1/reputation/{seller}", discount=scheme, weights=",".join(map(str, weights)))
        return float(answer["discounted"])

    return {
        "undiscounted": client.reputation(seller)["trust"],
        "weightings": [
            {"weights": weights, "pooled": ask("pooled", weights), "averaged": ask("averaged", weights)}
            for weights in _WEIGHTINGS
        ],
    }
