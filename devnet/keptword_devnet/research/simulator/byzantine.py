"""Validators that lie. Each runs the real driver, and tampers with what goes in or comes out."""

from keptword.engines.embedded.journal import Journal, Life, Record
from keptword.engines.embedded.messages import (
    Answer,
    Block,
    Blocks,
    Fetch,
    Message,
    Proposal,
    SealedBlock,
    Status,
    Votes,
    proposal_message,
)
from keptword.ledger.outcome import Outcome
from keptword.protocol.certificate import (
    NIL,
    PRECOMMIT,
    PREVOTE,
    Certificate,
    Header,
    Seal,
    Signature,
    Vote,
    hash_txs,
    vote_message,
)
from keptword.protocol.keys import Key
from keptword_devnet.research.simulator.machine import Machine
from keptword_devnet.research.simulator.stage import Stage

HOUR_MS = 3_600_000


class Byzantine(Machine):
    honest = False

    def start(self) -> None:
        """It has no scruples about what its key may have signed."""
        Journal(self.disk).save(Record(self.stage.genesis.hash, Life(self.address, self.nonce()), horizon=0))
        super().start()
        assert self.driver
        self.driver.signer.on_commit = lambda *_: None  # type: ignore[method-assign]

    def chance(self, share: float) -> bool:
        return self.stage.random.random() < share

    def vote(self, kind: int, height: int, round: int, block_hash: bytes) -> Vote:
        signature = self.key.sign(vote_message(self.stage.genesis, kind, height, round, block_hash))
        return Vote(kind, height, round, block_hash, self.key.public, signature)

    def proposal(self, round: int, header: Header, raws: tuple[bytes, ...]) -> Proposal:
        header = header._replace(txs_hash=hash_txs(raws))
        signature = self.key.sign(proposal_message(self.stage.genesis, header, round, -1))
        return Proposal(round, Block(header, raws), None, signature)

    def back(self, peer: str, proposal: Proposal) -> None:
        height, block_hash = proposal.height, proposal.block.header.hash
        votes = tuple(self.vote(kind, height, proposal.round, block_hash) for kind in (PREVOTE, PRECOMMIT))
        super().transmit(peer, Votes(height, votes))

    def empty_header(self, time_ms: int) -> Header:
        tip = self.ledger.tip
        app_hash = self.ledger.execute(time_ms, []).app_hash
        return Header(
            self.stage.genesis.hash, tip.height + 1, tip.block_hash, time_ms, hash_txs([]), app_hash
        )

    def is_current(self, proposal: Proposal) -> bool:
        return proposal.height == self.ledger.tip.height + 1


class Twin(Byzantine):
    """One of two correct nodes that share a key. Each talks to its own part of the network, which shifts."""

    def __init__(self, stage: Stage, name: str, key: Key) -> None:
        super().__init__(stage, name, key)
        self._side = len(stage.network.endpoints[self.address]) - 1

    def talks_to(self, peer: str) -> bool:
        period = self.stage.schedule.now_ms // 3000
        return int(peer[period % len(peer)], 16) % 3 != self._side


class Equivocator(Byzantine):
    """Proposes different blocks to different peers, backs every block that it sees, and denies it to some."""

    def deliver(self, peer: str, message: Message) -> None:
        if isinstance(message, Proposal):
            for other in self.stage.network.endpoints:
                if self.chance(0.6):
                    self.back(other, message)
        super().deliver(peer, message)

    def transmit(self, peer: str, message: Message) -> None:
        if isinstance(message, Proposal) and self.is_current(message):
            if self.chance(0.5):
                message = self.proposal(message.round, self.empty_header(message.block.header.time_ms), ())
            self.back(peer, message)
        elif isinstance(message, Votes) and self.chance(0.5):
            own = (vote for vote in message.votes if vote.key == self.key.public)
            votes = (
                self.vote(kind, height, round + 50 * self.chance(0.1), NIL) for kind, height, round, *_ in own
            )
            message = message._replace(votes=tuple(votes))
        super().transmit(peer, message)


class Forger(Byzantine):
    """Proposes invalid blocks, and votes for them."""

    def transmit(self, peer: str, message: Message) -> None:
        if isinstance(message, Proposal) and self.is_current(message):
            header, raws = message.block
            old = tuple(self.ledger.archive.txs(self.ledger.tip.height))
            forgeries = [
                (header._replace(app_hash=bytes(32)), raws),
                (header._replace(parent_hash=bytes(32)), raws),
                (self.empty_header(self.ledger.tip.time_ms), ()),
                (header, (*raws, *raws[:1], *old[:1])),
                (header, (*raws, b"junk")),
                (header, tuple(raw[:-64] + bytes(64) for raw in raws)),
            ]
            message = self.proposal(message.round, *forgeries[header.time_ms % len(forgeries)])
            self.back(peer, message)
        super().transmit(peer, message)


class FalseClock(Byzantine):
    """Proposes blocks that are valid but for their time."""

    def propose(self, time_ms: int) -> Outcome:
        earliest_ms = self.ledger.tip.time_ms + 1
        return self.ledger.execute(
            earliest_ms if self.chance(0.5) else time_ms + HOUR_MS, self.mempool.select()
        )


class Liar(Byzantine):
    """Claims a huge height, and then stalls or serves a block that it alone has signed."""

    def deliver(self, peer: str, message: Message) -> None:
        if not isinstance(message, Fetch):
            super().deliver(peer, message)
        elif message.first == self.ledger.tip.height + 1 and self.chance(0.3):
            header = self.empty_header(max(self.wall_ms(), self.ledger.tip.time_ms + 1))
            signature = self.vote(PRECOMMIT, header.height, 0, header.hash).signature
            keys = [bytes.fromhex(validator.key) for validator in self.ledger.validators]
            signers = self.stage.random.choice(([self.key.public], [self.key.public] * len(keys), keys))
            seal = Seal(header, Certificate(0, tuple(Signature(key, signature) for key in signers)))
            self.transmit(peer, Blocks(message.first, (SealedBlock(seal.encode(), ()),)))

    def transmit(self, peer: str, message: Message) -> None:
        if isinstance(message, Status | Answer):
            message = message._replace(height=2**60)
        super().transmit(peer, message)


class Mute(Byzantine):
    """Looks healthy, and says nothing else."""

    def transmit(self, peer: str, message: Message) -> None:
        if isinstance(message, Status):
            super().transmit(peer, message)
