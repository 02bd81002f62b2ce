"""Answers that are worked out from a proved record, with the code that a node uses for its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isclose
from typing import Any, Unpack, cast

from keptword.client.answers import Filters, Prediction, Question, Reputation, Segments
from keptword.client.light import bad_proof, facts, need
from keptword.errors import Refusal
from keptword.projections import scores
from keptword.protocol.genesis import Genesis
from keptword.protocol.proof import Proof
from keptword.protocol.summary import Summary
from keptword.rules.imported import Imported
from keptword.rules.record import Segment
from keptword.rules.standing import Epoch, Standing
from keptword.rules.supplement import Supplement
from keptword.trust.imported import with_imported

_NOT_COMPARED = ("height", "guarded", "guarded_method", "verified", "proof")
"""`guarded` is a formula that a node of another release may have tuned. Ours replaces the node's all the same."""
_SINCE_RULES_2 = ("excused", "imported", "unsettled_orders", "unsettled_value", "references")
"""A node of the first release does not give these."""


@dataclass(frozen=True, repr=False)
class ProvedRecord:
    """One account's counts in one role, as the validators signed them. `proof` is the JSON that shows it."""

    proof: Proof
    address: str
    name: str
    role: str
    _genesis: Genesis
    _summary: Summary
    _standing: Standing
    _epochs: tuple[Epoch, ...]
    """Newest first, without a gap."""
    _supplement: Supplement | None = None
    """None if the proof is from rules 1."""
    _imported: Imported = field(default_factory=Imported)

    @property
    def height(self) -> int:
        """The block after which the record stood like this."""
        return self._summary.height

    def reputation(self, **asked: Unpack[Question]) -> Reputation:
        """All of a node's answer but `forecast` and `looks_like`."""
        question = self._question(asked)
        by_epoch = self._counts_by_epoch(question) if question.needs_epochs else {}
        answer = scores.score(*self._leaves(question), question, self._current_epoch, by_epoch)
        return cast(Reputation, self._stamped({"address": self.address, "name": self.name, **answer}))

    def confirm(self, claimed: Mapping[str, Any], **asked: Unpack[Question]) -> Reputation:
        """The proved answer with the `forecast` and `looks_like` that a node gave before it gave this proof."""
        answer = self.reputation(**asked)
        height = claimed.get("height")
        # If the proof is from a later block, the two may honestly differ, and the proof wins.
        if type(height) is not int or height >= self._summary.height:
            for name, proved in answer.items():
                if name in _NOT_COMPARED or (name in _SINCE_RULES_2 and name not in claimed):
                    continue
                if not _same(claimed.get(name), proved):
                    said = f"{name} = {claimed.get(name)!r:.80}"
                    raise bad_proof(f"the node answered {said}, but the validators signed for {proved!r:.80}")
        if type(claimed.get("forecast")) is float:
            answer["forecast"] = claimed["forecast"]
            answer["proof"]["unproved"].append("forecast")
        if type(names := claimed.get("looks_like")) is list and all(type(name) is str for name in names):
            answer["looks_like"] = names
            if names:
                answer["proof"]["unproved"].append("looks_like")
        return answer

    def segments(self, **filters: Unpack[Filters]) -> Segments:
        """Every category and band with an outcome."""
        question = self._question(filters)
        by_segment: dict[Segment, scores.Counts] = {}
        if question.has_range:
            scores.add_by_segment(by_segment, self._epochs_needed(question), question)
        segments = [*scores.segment_scores(*self._leaves(question), question, by_segment)]
        totals = {count: sum(segment[count] for segment in segments) for count in ("n", "k")}
        who = {"address": self.address, "name": self.name, "role": self.role}
        return cast(Segments, self._stamped({**who, **totals, "segments": segments}))

    def epochs(self, **filters: Unpack[Filters]) -> dict[str, Any]:
        """Each epoch with an outcome, oldest first, with the running totals and their trust."""
        seconds = self._genesis.epoch_seconds
        series = []
        total_n = total_k = 0
        for epoch, (n, k) in sorted(self._counts_by_epoch(self._question(filters)).items()):
            total_n, total_k = total_n + n, total_k + k
            counts = {"n": n, "k": k, "total_n": total_n, "total_k": total_k}
            series.append(
                {"epoch": epoch, "start": epoch * seconds} | scores.laplace_scores(total_n, total_k) | counts
            )
        return self._stamped({"epochs": series, "epoch": self._current_epoch, "epoch_seconds": seconds})

    def prediction(
        self, m: int = 100, *, distribution: bool = False, **filters: Unpack[Filters]
    ) -> Prediction:
        """How many of its next `m` orders the account will fulfil."""
        score = self.reputation(**filters)
        answer = scores.prediction_scores(score["n"], score["k"], m, distribution)
        return cast(Prediction, self._stamped(answer))

    @property
    def _current_epoch(self) -> int:
        return self._summary.market_time // self._genesis.epoch_seconds

    def _question(self, asked: Mapping[str, Any]) -> scores.Question:
        if unknown := sorted(asked.keys() - Question.__annotations__.keys()):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        if asked.get("role", self.role) != self.role:
            raise Refusal("bad_role", f"this is a {self.role}'s record, not a {asked['role']}'s")
        if asked.get("include"):
            need("supplement_path" in self.proof, "it leaves out the leaf that holds the imported history")
        band = scores.band_of(self._genesis, asked.get("band"), asked.get("price"))
        rest = {name: value for name, value in asked.items() if name not in ("role", "band", "price", "lead")}
        return scores.Question(self.role, band=band, **rest)

    def _leaves(self, question: scores.Question) -> tuple[Standing, Supplement | None, Imported]:
        if question.include is None or self._supplement is None:
            return self._standing, self._supplement, self._imported
        return *with_imported(self._standing, self._supplement, self._imported), self._imported

    def _epochs_needed(self, question: scores.Question) -> list[Epoch]:
        first, last = question.epochs_needed(self._current_epoch)
        oldest = self._epochs[-1]
        need(not oldest.earlier or oldest.number <= first, f"it leaves out the epochs before {oldest.number}")
        included = scores.included_epochs(self._imported, question, self._current_epoch)
        return [epoch for epoch in self._epochs if first <= epoch.number <= last] + included

    def _counts_by_epoch(self, question: scores.Question) -> dict[int, scores.Counts]:
        by_epoch: dict[int, scores.Counts] = {}
        scores.add_by_epoch(by_epoch, self._epochs_needed(question), question)
        return by_epoch

    def _stamped(self, answer: dict[str, Any]) -> dict[str, Any]:
        answer["height"] = self._summary.height
        shown = facts(self._genesis, self._summary, [*answer])
        # Without the path, an honest proof from before the upgrade looks like a later one that hides the leaf.
        if "excused" in answer and "supplement_path" not in self.proof:
            for name in ("excused", "imported"):
                shown["proved"].remove(name)
                shown["unproved"].append(name)
        return answer | {"verified": True, "proof": shown}


def _same(claimed: Any, proved: Any) -> bool:
    """Equal, but for the last digits of floats, which differ between platforms."""
    if isinstance(proved, float):
        return type(claimed) is float and isclose(claimed, proved, abs_tol=1e-6)
    if isinstance(proved, list):
        return isinstance(claimed, list) and len(claimed) == len(proved) and all(map(_same, claimed, proved))
    if isinstance(proved, dict):
        return isinstance(claimed, dict) and all(_same(claimed.get(name), proved[name]) for name in proved)
    return bool(claimed == proved)
