"""The promises, checked from outside: by what nodes send, commit and acknowledge."""

from keptword.engines.embedded.messages import Message, Proposal, Votes, proposal_message
from keptword.engines.embedded.timeouts import CLOCK_TOLERANCE_MS
from keptword.ledger.ledger import Ledger
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword_devnet.research.simulator.schedule import START_MS, Schedule


class ViolationError(Exception):
    def __init__(self, check: str, detail: str) -> None:
        super().__init__(f"{check}: {detail}")
        self.check = check
        self.detail = detail


def require(condition: object, check: str, detail: str) -> None:
    if not condition:
        raise ViolationError(check, detail)


class Checker:
    """Only honest nodes report here."""

    def __init__(self, schedule: Schedule, genesis: Genesis) -> None:
        self.chain: list[tuple[bytes, bytes]] = []
        """Each block's hash and app hash, as the first node to commit it had them."""
        self.heights: dict[bytes, int] = {}
        self.expired: set[bytes] = set()
        """The transactions that a node has called expired, so that their senders may have signed them again."""
        self.highest_round = 0
        self.tip_time_ms = 0
        self.decided_ms = 0
        """When the newest block was first committed, in simulated time."""
        self._schedule = schedule
        self._genesis = genesis
        self._signed: dict[tuple[bytes, int, int, int], bytes] = {}
        self._highest_signed: dict[bytes, int] = {}
        self._forgotten: dict[bytes, int] = {}
        self._committed: dict[str, int] = {}
        self._skews = (0, 0)

    def on_skew(self, skew_ms: int) -> None:
        self._skews = (min(self._skews[0], skew_ms), max(self._skews[1], skew_ms))

    def on_expired(self, name: str, tx_id: bytes) -> None:
        require(tx_id not in self.heights, "expiry", f"{name} called a transaction expired that is final")
        self.expired.add(tx_id)

    def on_send(self, name: str, key: Key, message: Message) -> None:
        if isinstance(message, Votes):
            for vote in message.votes:
                if vote.key == key.public:
                    self._on_signature(name, key, vote.height, vote.round, vote.kind, vote.block_hash)
        elif isinstance(message, Proposal) and message.signature == key.sign(self._signed_text(message)):
            self._on_signature(name, key, message.height, message.round, 0, message.signature)

    def _signed_text(self, proposal: Proposal) -> bytes:
        return proposal_message(self._genesis, proposal.block.header, proposal.round, proposal.valid_round)

    def _on_signature(self, name: str, key: Key, height: int, round: int, step: int, content: bytes) -> None:
        place = (key.public, height, round, step)
        if place not in self._signed:
            forgotten = self._forgotten.get(key.public, 0)
            require(
                height > forgotten, "wiped_voter", f"{name} signed at height {height} before and after a wipe"
            )
            self._signed[place] = content
            self._highest_signed[key.public] = max(height, self._highest_signed.get(key.public, 0))
            self.highest_round = max(self.highest_round, round)
        elif self._signed[place] != content:
            raise ViolationError("double_sign", f"{name} signed twice at height {height}, round {round}")

    def on_wipe(self, name: str, key: Key) -> None:
        self._forgotten[key.public] = self._highest_signed.get(key.public, 0)
        self._committed.pop(name, None)

    def on_start(self, name: str, ledger: Ledger) -> None:
        kept, had = ledger.tip.height, self._committed.get(name, 0)
        require(kept >= had, "durability", f"{name} acknowledged block {had}, and restarted at {kept}")
        if kept > had:
            self.on_commit(name, ledger)  # The power failed between the sync and the acknowledgement.

    def on_commit(self, name: str, ledger: Ledger) -> bool:
        """Returns whether this node is the first to commit the block."""
        tip = ledger.tip
        self._committed[name] = tip.height
        if tip.height <= len(self.chain):
            agreed = self.chain[tip.height - 1] == (tip.block_hash, tip.app_hash)
            require(agreed, "agreement", f"{name} committed another block {tip.height} than the others")
            return False
        self.chain.append((tip.block_hash, tip.app_hash))
        block, parent = ledger.archive.block(tip.height), ledger.archive.block(tip.height - 1)
        assert block and parent
        for tx_id in ledger.archive.body(tip.height).tx_ids:
            require(tx_id not in self.heights, "once_only", f"block {tip.height} repeats a transaction")
            require(tx_id not in self.expired, "expiry", f"block {tip.height} runs an expired transaction")
            self.heights[tx_id] = tip.height
        self._check_time(tip.height, tip.time_ms, parent.time_ms)
        self.check_money(name, ledger)
        return True

    def _check_time(self, height: int, time_ms: int, parent_ms: int) -> None:
        """Some honest clock was near it, at some moment between the parent's commit and this one."""
        earliest_ms = START_MS + self.decided_ms + self._skews[0] - CLOCK_TOLERANCE_MS
        latest_ms = START_MS + self._schedule.now_ms + self._skews[1] + CLOCK_TOLERANCE_MS
        plausible = max(earliest_ms, parent_ms + 1) <= time_ms <= max(latest_ms, parent_ms + 1)
        require(plausible, "block_time", f"block {height} has a time that no honest clock showed")
        self.decided_ms, self.tip_time_ms = self._schedule.now_ms, time_ms

    def check_money(self, name: str, ledger: Ledger) -> None:
        supply = ledger.directory.supply()
        conserved = supply["minted"] == supply["balances"] + supply["held"] + supply["fees"]
        require(conserved, "money", f"{name} has {supply} at height {ledger.tip.height}")
