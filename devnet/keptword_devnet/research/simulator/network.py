"""A network that loses, delays, repeats and reorders messages, and whose links come and go, and may be slow."""

from collections import Counter
from itertools import combinations
from random import Random
from typing import NamedTuple, Protocol

from keptword.engines.embedded.core import PROPOSE
from keptword.engines.embedded.messages import Message, Proposal, Votes
from keptword.engines.embedded.transport import EXPULSION_S, LAST_REDIAL_S, SILENCE_S
from keptword.engines.embedded.turns import Turns
from keptword.protocol.certificate import PRECOMMIT
from keptword_devnet.research.simulator.checks import require
from keptword_devnet.research.simulator.scenario import Scenario
from keptword_devnet.research.simulator.schedule import Schedule
from keptword_devnet.research.simulator.wire import Wire

CENSORSHIP_MS = 4000
CALM_DELAY_MS = 10

Pair = tuple[str, str]


class Ambush(NamedTuple):
    """Only locks stand between this and a fork."""

    blind: str
    """The proposer of round 1, who never sees the proposal of round 0."""
    decider: str
    """Its precommit of round 0 reaches nobody, so it alone can see a quorum."""


class Endpoint(Protocol):
    address: str
    honest: bool

    @property
    def up(self) -> bool: ...

    def talks_to(self, peer: str) -> bool: ...

    def link_changed(self, peer: str, linked: bool) -> None: ...

    def deliver(self, peer: str, message: Message) -> None: ...


def _pair(one: str, other: str) -> Pair:
    return (one, other) if one < other else (other, one)


class Network:
    def __init__(self, schedule: Schedule, random: Random, scenario: Scenario) -> None:
        self.stormy = True
        self.endpoints: dict[str, list[Endpoint]] = {}
        """Twins share an address."""
        self._schedule = schedule
        self._random = random
        self._scenario = scenario
        self.ambushes: dict[int, Ambush] = {}
        self._wires: dict[Pair, Wire] = {}
        self._links: set[Pair] = set()
        self._blocked: Counter[Pair] = Counter()
        self._expelled: set[Pair] = set()
        self._censored: dict[tuple[str, str, int, int, int], int] = {}
        self._last_arrival_ms: dict[Pair, int] = {}

    def send(self, sender: str, receiver: str, message: Message) -> None:
        pair = _pair(sender, receiver)
        if pair not in self._links or self._blocked[pair]:
            return
        random, scenario, now_ms = self._random, self._scenario, self._schedule.now_ms
        queued_ms = self._queue(sender, receiver, message) if scenario.mbit else 0
        if not self.stormy:
            arrival_ms = now_ms + queued_ms + 1 + int(random.random() * CALM_DELAY_MS)
            arrival_ms = max(arrival_ms, self._last_arrival_ms.get((sender, receiver), 0))
            self._last_arrival_ms[sender, receiver] = arrival_ms
            self._schedule.after(arrival_ms - now_ms, self._arrive, sender, receiver, message)
            return
        if isinstance(message, Votes):
            votes = [
                vote
                for vote in message.votes
                if not self._is_censored(vote.key.hex(), receiver, vote.height, vote.round, vote.kind)
            ]
            message = message._replace(votes=tuple(votes))
        elif isinstance(message, Proposal) and self._is_censored(
            "", receiver, message.height, message.round, PROPOSE
        ):
            return
        if random.random() >= scenario.loss:
            for _ in range(1 + (random.random() < scenario.duplication)):
                delay_ms = queued_ms + 1 + int(random.random() ** 3 * 3 * scenario.delay_ms)
                self._schedule.after(delay_ms, self._arrive, sender, receiver, message)

    def _queue(self, sender: str, receiver: str, message: Message) -> int:
        wire = self._wires.setdefault((sender, receiver), Wire(self._scenario.mbit))
        queued_ms = wire.enqueue(message, self._schedule.now_ms)
        if self.endpoints[sender][0].honest:
            require(not wire.swamped(self._schedule.now_ms), "traffic", "an honest node swamps a slow link")
        return queued_ms

    def plan_ambush(self, turns: Turns) -> None:
        if self._random.random() < self._scenario.ambush:
            decider = turns.proposer(self._random.choice((0, 2, 3)))
            self.ambushes[turns.height] = Ambush(turns.proposer(1), decider)

    def _is_censored(self, author: str, receiver: str, height: int, round: int, step: int) -> bool:
        if not (self._scenario.censorship or height in self.ambushes):
            return False
        what, now_ms = (author, receiver, height, round, step), self._schedule.now_ms
        if what not in self._censored:
            censored = self._random.random() < self._scenario.censorship
            if round == 0 and (ambush := self.ambushes.get(height)):
                censored = (step, receiver) == (PROPOSE, ambush.blind) or (step, author) == (
                    PRECOMMIT,
                    ambush.decider,
                )
            self._censored[what] = now_ms + CENSORSHIP_MS if censored else 0
        return now_ms < self._censored[what]

    def _arrive(self, sender: str, receiver: str, message: Message) -> None:
        if _pair(sender, receiver) in self._links:
            for endpoint in self.endpoints[receiver]:
                if endpoint.talks_to(sender):
                    endpoint.deliver(sender, message)

    def block(self, side: list[str], others: list[str], duration_ms: int) -> None:
        """Nothing passes between the two sides. Their links notice at once, or only by the silence."""
        notice_ms = self._random.choice((0, SILENCE_S * 1000))
        for pair in [_pair(one, other) for one in side for other in others if one != other]:
            self._blocked[pair] += 1
            self._schedule.after(notice_ms, self._review, pair)
            self._schedule.after(duration_ms, self._unblock, pair)

    def _unblock(self, pair: Pair) -> None:
        if self._blocked[pair]:
            self._blocked[pair] -= 1
            self._redial(pair)

    def expel(self, one: str, other: str) -> None:
        pair = _pair(one, other)
        self._expelled.add(pair)
        self._review(pair)
        self._schedule.after(EXPULSION_S * 1000, self._expelled.discard, pair)
        self._schedule.after(EXPULSION_S * 1000, self._review, pair)

    def node_changed(self, address: str) -> None:
        for other in self.endpoints:
            if other != address:
                pair = _pair(address, other)
                if pair in self._links:
                    self._review(pair)
                else:
                    self._redial(pair)

    def calm(self) -> None:
        self.stormy = False
        self._blocked.clear()
        for one, other in combinations(self.endpoints, 2):
            self._redial(_pair(one, other))

    def _redial(self, pair: Pair) -> None:
        self._schedule.after(self._random.choice((5, 50, int(LAST_REDIAL_S * 1000))), self._review, pair)

    def _review(self, pair: Pair) -> None:
        alive = all(any(endpoint.up for endpoint in self.endpoints[address]) for address in pair)
        linked = alive and not self._blocked[pair] and pair not in self._expelled
        if linked != (pair in self._links):
            self._links ^= {pair}
            for address, peer in (pair, pair[::-1]):
                self._wires.pop((address, peer), None)
                for endpoint in self.endpoints[address]:
                    endpoint.link_changed(peer, linked)
