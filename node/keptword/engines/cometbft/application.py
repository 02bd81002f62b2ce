"""The ledger's answers on ABCI's consensus connection. Only `commit` changes anything.

CometBFT's block time is that of the previous block's votes, which after a rest may be days old. So the
proposer writes its own clock into the block, and the others vote for it only if it is near theirs.

The clock is read only to propose and to vote. A decided block runs at a time that follows from the block alone.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from keptword.engines.clock import ClockWatch
from keptword.engines.cometbft.home import APP_VERSION
from keptword.engines.cometbft.parcel import PROPOSAL, Parcel, unwrap, wrap
from keptword.engines.cometbft.schema import OK, Message, Reply, Verdict
from keptword.errors import Halt, Refusal
from keptword.ledger.outcome import Outcome
from keptword.node.node import Node
from keptword.protocol.tx import Tx, decode_tx
from keptword.protocol.validators import Validators

MAX_CLOCK_DRIFT_MS = 10_000
_KEPT_OUTCOMES = 4

log = logging.getLogger("keptword.cometbft")


class Application:
    def __init__(self, node: Node, clock: ClockWatch | None = None) -> None:
        self._node, self._ledger, self._clock = node, node.ledger, clock or ClockWatch()
        self.height = node.ledger.tip.height
        """The last block that CometBFT committed. It trails the ledger while lost blocks are refetched."""
        self.listeners: list[Callable[[], None]] = []
        """Called after each commit."""
        self.false_header: str | None = None
        """For the operator, if we have refused a header's time since the last block."""
        self._outcomes: dict[bytes, Outcome] = {}
        self._decided: tuple[Outcome | None, bytes] | None = None
        self._stale_proposals = 0

    async def info(self, request: Message) -> Reply:
        return {
            "data": "keptword",
            "app_version": APP_VERSION,
            "last_block_height": self.height,
            "last_block_app_hash": self._app_hash(self.height) if self.height else b"",
        }

    async def init_chain(self, request: Message) -> Reply:
        genesis = self._ledger.genesis
        theirs = {update.pub_key.ed25519.hex(): update.power for update in request.validators}
        if (request.chain_id, theirs) != (genesis.chain_id, _powers(genesis.validators)):
            raise Halt(
                "wrong_chain", "CometBFT runs on another genesis than this node; start it on our folder"
            )
        return {"app_hash": self._app_hash(0)}

    async def prepare_proposal(self, request: Message) -> Reply:
        if self._is_stored(request.height):
            return {}
        try:
            self._judge_header(request)
        except Refusal:
            # Running the mempool at a false time would drop all of it as expired.
            return {}
        outcome = self._node.propose(max(self._clock.now_ms(), self._earliest_ms(request)))
        proposal = wrap(PROPOSAL, outcome.time_ms, [tx.raw for tx in outcome.txs])
        self._remember(proposal, outcome)
        return {"txs": [proposal]}

    async def process_proposal(self, request: Message) -> Reply:
        if self._is_stored(request.height):
            return {"status": Verdict.REJECT}
        try:
            await self._judge(request)
        except Refusal as refusal:
            log.warning("refused a proposal for block %d: %s", request.height, refusal)
            return {"status": Verdict.REJECT}
        return {"status": Verdict.ACCEPT}

    async def finalize_block(self, request: Message) -> Reply:
        height, archive = request.height, self._ledger.archive
        if self._is_stored(height):
            stored = archive.block(height)
            if stored is None or stored.hash != request.hash:
                raise Halt(
                    "diverged", f"the validators decided another block {height} than this ledger holds"
                )
            self._decided = None, request.hash
            app_hash, after = stored.summary.app_hash, archive.validators_for(height + 1)
        else:
            outcome = await self._execute_decided(request)
            self._decided = outcome, request.hash
            app_hash, after = outcome.app_hash, outcome.validators
        return {
            "tx_results": [{"code": OK}] * len(request.txs),
            "validator_updates": _updates(archive.validators_for(height), after),
            "app_hash": app_hash,
        }

    async def commit(self, request: Message) -> Reply:
        if self._decided is None:
            raise Halt("cometbft_failed", "CometBFT asked to commit a block that it has not finalized")
        (outcome, block_hash), self._decided = self._decided, None
        if outcome is not None:
            self._node.commit(outcome, block_hash, b"")
        self.height += 1
        self._outcomes.clear()
        self._stale_proposals, self.false_header = 0, None
        for listener in self.listeners:
            listener()
        return {}

    def _is_stored(self, height: int) -> bool:
        if height != self.height + 1:
            raise Halt("cometbft_failed", f"CometBFT is at block {height}, but we are at {self.height + 1}")
        return height <= self._ledger.tip.height

    def _app_hash(self, height: int) -> bytes:
        block = self._ledger.archive.block(height)
        assert block is not None
        return block.summary.app_hash

    def _earliest_ms(self, request: Message) -> int:
        header_ms: int = request.time.seconds * 1000 + request.time.nanos // 1_000_000
        return max(header_ms, self._ledger.tip.time_ms + 1)

    async def _judge(self, request: Message) -> None:
        self._judge_header(request)
        data = request.txs[0] if len(request.txs) == 1 else b""
        proposal = unwrap(PROPOSAL, data)
        if proposal is None:
            raise Refusal("bad_block", "it is not one well-formed proposal")
        self._judge_time(proposal.number, self._earliest_ms(request))
        if data not in self._outcomes:
            outcome = self._ledger.execute(proposal.number, await self._node.load(proposal.raws))
            if len(outcome.txs) != len(proposal.raws):
                raise Refusal("bad_block", "it holds a transaction that may not be included")
            self._remember(data, outcome)

    def _judge_header(self, request: Message) -> None:
        """Header times never go back, and a block runs no earlier than its header. So a false one must not pass."""
        if doubt := self._clock.doubt():
            # CometBFT would date our vote by the clock that we doubt, and the votes date the next header.
            raise Refusal("bad_block", doubt)
        lead_ms = self._earliest_ms(request) - max(self._ledger.tip.time_ms, self._clock.now_ms())
        if lead_ms > MAX_CLOCK_DRIFT_MS:
            self.false_header = (
                f"CometBFT has dated block {request.height} {lead_ms // 1000} s ahead of both its parent and this "
                "machine's clock, so this node votes against it; check every validator's clock and CometBFT release"
            )
            raise Refusal("bad_block", self.false_header)

    def _judge_time(self, time_ms: int, earliest_ms: int) -> None:
        clock_ms = self._clock.now_ms()
        if time_ms < earliest_ms:
            raise Refusal("bad_block", "its time is not after its parent's")
        if time_ms > max(earliest_ms, clock_ms + MAX_CLOCK_DRIFT_MS):
            raise Refusal("bad_block", f"its time is {time_ms - clock_ms} ms ahead of our clock")
        # ABCI does not tell us whether validators are locked on this block since before an outage. Refusing
        # it for ever could then stop the chain, so we refuse only until an honest proposer has had a turn.
        patience = len(self._ledger.validators) // 3 + 1
        if time_ms < clock_ms - MAX_CLOCK_DRIFT_MS and self._stale_proposals < patience:
            self._stale_proposals += 1
            raise Refusal("bad_block", f"its time is {clock_ms - time_ms} ms behind our clock")

    async def _execute_decided(self, request: Message) -> Outcome:
        """A decided block cannot be refused. Whatever in it is unreadable or inadmissible is passed over."""
        data = request.txs[0] if request.txs else b""
        known, earliest_ms = self._outcomes.get(data), self._earliest_ms(request)
        if known is not None and known.time_ms >= earliest_ms:
            return known
        proposal = unwrap(PROPOSAL, data) or Parcel(0, [])
        try:
            txs = await self._node.load(proposal.raws)
        except Refusal:
            txs = _readable(proposal.raws)
        return self._ledger.execute(max(proposal.number, earliest_ms), txs)

    def _remember(self, proposal: bytes, outcome: Outcome) -> None:
        if len(self._outcomes) >= _KEPT_OUTCOMES:
            del self._outcomes[next(iter(self._outcomes))]
        self._outcomes[proposal] = outcome


def _readable(raws: Sequence[bytes]) -> list[Tx]:
    """Those that decode. Their signatures are not checked."""
    txs = []
    for raw in raws:
        with suppress(Refusal):
            txs.append(decode_tx(raw))
    return txs


def _powers(validators: Validators) -> dict[str, int]:
    return {validator.key: validator.power for validator in validators}


def _updates(before: Validators, after: Validators) -> list[Reply]:
    old, new = _powers(before), _powers(after)
    return [
        {"pub_key": {"ed25519": bytes.fromhex(key)}, "power": new.get(key, 0)}
        for key in sorted(old | new)
        if old.get(key) != new.get(key)
    ]
