"""Scores and the marks behind them, on a node's word or proved."""

from typing import TYPE_CHECKING, Any, Unpack, cast

from keptword.answers.fields import Role
from keptword.answers.reputation import (
    Filters,
    History,
    Include,
    Prediction,
    Question,
    Rankings,
    Reputation,
    Segments,
    TrackRecord,
)
from keptword.client.blocking import Blocking, blocking
from keptword.client.errors import NotFound, Rejected
from keptword.client.light import bad_proof
from keptword.client.reading import Who, segment
from keptword.client.verifying import Verifying
from keptword.trust.guarded import METHOD

if TYPE_CHECKING:
    from keptword.client.record import ProvedRecord

_NEED_EPOCHS = ("discount", "from_epoch", "to_epoch")


class Scores(Verifying):
    async def reputation(
        self,
        who: Who,
        *,
        verify: bool = False,
        max_age_seconds: int | None = None,
        **question: Unpack[Question],
    ) -> Reputation:
        """An account's score. With `verify` or a greatest age, it is worked out from the validators' signatures."""
        if not verify and max_age_seconds is None:
            return cast(Reputation, await self._scores(f"/v1/reputation/{segment(who)}", question))
        claimed = await self._claimed(who, max_age_seconds, question)
        epochs = any(question.get(name) is not None for name in _NEED_EPOCHS)
        record = await self._record(who, question.get("role", "seller"), epochs, max_age_seconds, exists=True)
        with self._leaving_a_liar():
            return record.confirm(claimed, **question)

    async def proved_record(
        self, who: Who, *, role: Role = "seller", max_age_seconds: int | None = None
    ) -> "ProvedRecord":
        """An account's whole record, checked. It answers any question offline, and its `proof` can be saved."""
        return await self._record(who, role, True, max_age_seconds, exists=False)

    async def segments(self, who: Who, **filters: Unpack[Filters]) -> Segments:
        """An account's score in each category and price band."""
        return cast(Segments, await self._scores(f"/v1/reputation/{segment(who)}/segments", filters))

    async def prediction(
        self, who: Who, m: int = 100, *, distribution: bool = False, **filters: Unpack[Filters]
    ) -> Prediction:
        """How many of its next `m` orders an account will fulfil."""
        path = f"/v1/reputation/{segment(who)}/prediction"
        return cast(Prediction, await self.get(path, m=m, distribution=distribution, **filters))

    async def history(
        self,
        who: Who,
        *,
        kept: bool | None = None,
        limit: int = 50,
        after: str | None = None,
        **filters: Unpack[Filters],
    ) -> History:
        """The marks behind a score, newest first."""
        path = f"/v1/reputation/{segment(who)}/history"
        return cast(History, await self.page(path, "history", limit, after, kept=kept, **filters))

    async def rankings(
        self,
        *,
        role: Role = "seller",
        category: str | None = None,
        band: int | None = None,
        price: int | None = None,
        order: str = "guarded",
        min_orders: int | None = None,
        include: Include | None = None,
        limit: int = 50,
        after: str | None = None,
    ) -> Rankings:
        """The accounts of a segment, best first."""
        query = {"role": role, "category": category, "band": band, "price": price, "min_orders": min_orders}
        query |= {"order": order, "include": include}
        return cast(Rankings, await self.page("/v1/rankings", "rankings", limit, after, **query))

    async def track_record(self, *, role: Role = "seller") -> TrackRecord:
        """How well `forecast` has done on this chain, beside the market's rate and Laplace's rule."""
        return cast(TrackRecord, await self.get("/v1/forecast", role=role))

    async def _scores(self, path: str, question: Filters) -> Any:
        """With the newest `guarded`. A node of the first release refuses to be asked for it, and gives its own."""
        try:
            return await self.get(path, **question, guarded_method=METHOD)
        except Rejected as refusal:
            if refusal.code != "unknown_parameter":
                raise
        return await self.get(path, **question)

    async def _claimed(self, who: Who, max_age_seconds: int | None, question: Question) -> Any:
        """The node's own answer. Its "not found" stands only if nothing signed contradicts it."""
        path = f"/v1/reputation/{segment(who)}"
        try:
            return await self._scores(path, question)
        except NotFound as denial:
            try:
                record = await self._record(
                    who, question.get("role", "seller"), False, max_age_seconds, exists=False
                )
            except NotFound:
                raise denial from None
        try:
            # The member or the category may have been added between the two answers.
            return await self._scores(path, question)
        except NotFound as denial:
            known = [
                None,
                *(await self.genesis()).categories,
                *(each["category"] for each in record.segments()["segments"]),
            ]
            if denial.code == "unknown_category" and question.get("category") not in known:
                raise
            with self._leaving_a_liar():
                raise bad_proof(f"the node denied a record that block {record.height} holds") from None


class BlockingScores(Blocking):
    reputation = blocking(Scores.reputation)
    proved_record = blocking(Scores.proved_record)
    segments = blocking(Scores.segments)
    prediction = blocking(Scores.prediction)
    history = blocking(Scores.history)
    rankings = blocking(Scores.rankings)
    track_record = blocking(Scores.track_record)
