"""A whole ledger without a network: each call is signed, run in a block of its own, and committed."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from keptword.errors import KeptwordError, Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.ledger.receipts import receipt
from keptword.ledger.store import MemoryStore, Store
from keptword.protocol.genesis import Admin, Genesis
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, sign_tx
from keptword.protocol.unsigned import NOBODY, unsigned_tx
from keptword.protocol.validators import Validator
from keptword.rules.versions import NEWEST, known
from keptword.vm import compile_contract

START = 1_700_000_000


def named_key(name: str) -> Key:
    """The same key for the same name, every time. Anyone can work it out, so it is for tests only."""
    return Key(sha256(b"keptword/test-key\n" + name.encode()).digest())


def dev_genesis(rules: int = NEWEST.version, **settings: Any) -> Genesis:
    """A dev chain with a pinned clock, run by `named_key("node0")` and governed by `named_key("admin")`."""
    defaults: dict[str, Any] = {
        "chain_id": "test",
        "created_at": START,
        "validators": (Validator(named_key("node0").address, "node0"),),
        "admins": (Admin(named_key("admin").address, "admin"),),
        "contracts": known(rules).contracts,
        "dev": True,
        "pinned_clock": START,
    }
    return Genesis(**defaults | settings)


class Chain:
    def __init__(self, genesis: Genesis | None = None, store: Store | None = None) -> None:
        self.ledger = Ledger(genesis or dev_genesis(), store or MemoryStore())
        self.admin = named_key("admin")
        self._signed = self.ledger.tip.height << 64

    @property
    def now(self) -> int:
        """Market time."""
        return self.ledger.market_time(self.ledger.tip.time_ms)

    def member(self, name: str, *roles: str, balance: int = 0) -> Key:
        """Admit a member, and return its key."""
        key = named_key(name)
        self.call(self.admin, "members", "add", address=key.address, name=name, roles=roles)
        if balance:
            self.call(self.admin, "token", "mint", to=key.address, amount=balance)
        return key

    def deploy(self, name: str, source: str | Path, approved: bool = False) -> None:
        """Deploy a contract from its text or its file. It can give feedback only if it is `approved`."""
        text = source.read_text("utf-8-sig") if isinstance(source, Path) else source
        filename = str(source) if isinstance(source, Path) else f"{name}.py"
        compile_contract(text, filename, self.ledger.rules.new_dialect)
        self.call(self.admin, "market", "deploy", name=name, source=text)
        if approved:
            self.call(self.admin, "market", "approve", name=name)

    def upgrade(self, rules: int = NEWEST.version, at: int = 0) -> None:
        """Move the chain to other rules, at once or from the block at the height `at`."""
        manifest = known(rules).manifest(self.ledger.genesis.hash.hex(), at)
        self.deploy(manifest.name(), manifest.source, approved=True)

    def call(self, sender: Key, contract: str, method: str, /, **args: Any) -> dict[str, Any]:
        """The receipt of a call that must succeed. A failure raises a KeptwordError with the receipt's code."""
        answer = self.attempt(sender, contract, method, **args)
        if answer["error"]:
            raise KeptwordError(answer["error"], f"{answer['error']}: {answer['detail']}")
        return answer

    def attempt(self, sender: Key, contract: str, method: str, /, **args: Any) -> dict[str, Any]:
        """The receipt of a call that may fail."""
        return self.send([self.sign(sender, contract, method, **args)])[0]

    def read(self, contract: str, method: str, /, **args: Any) -> Any:
        """What a call returns, without a sender or a block. A failure raises, as in `call`."""
        tip = self.ledger.tip
        tx = unsigned_tx(NOBODY, self.ledger.genesis.chain_id, contract, method, args, tip.time_ms // 1000)
        return self.ledger.dry_run(tx, "", tip.time_ms).read_only_value()

    def sign(self, sender: Key, contract: str, method: str, /, **args: Any) -> Tx:
        self._signed += 1
        expires_at = self.ledger.tip.time_ms // 1000 + 3600
        return sign_tx(
            sender,
            self.ledger.genesis.chain_id,
            contract,
            method,
            args,
            expires_at,
            self._signed.to_bytes(16),
        )

    def send(self, txs: Sequence[Tx]) -> list[dict[str, Any]]:
        """Commit these in order, in as few blocks as they fit in. Raises the Refusal of one that cannot be included."""
        left = [*txs]
        while left or self._block_is_due():
            outcome = self.block(left)
            if outcome.refused:
                raise outcome.refused[0][1]
            del left[: len(outcome.txs)]
        return [receipt(self.ledger.archive, tx.id) or {} for tx in txs]

    def block(self, txs: Sequence[Tx] = (), after_ms: int = 1) -> Outcome:
        """Commit exactly one block, `after_ms` of block time after the last."""
        tip = self.ledger.tip
        outcome = self.ledger.execute(tip.time_ms + after_ms, txs, proposing=True)
        self.ledger.commit(outcome, sha256(tip.block_hash + outcome.app_hash).digest())
        return outcome

    def advance(self, seconds: int) -> None:
        """Move market time ahead. Every timer on the way runs."""
        self.call(self.admin, "clock", "advance", seconds=seconds)

    def balance(self, member: Key) -> int:
        return self.ledger.directory.balance(member.address)

    def held(self, contract: str, pot: str) -> int:
        return self.ledger.directory.held(contract, pot)

    def stored(self, contract: str, table: str, key: str) -> Any:
        return self.ledger.directory.table_get(contract, table, key)

    def counts(
        self, member: Key, role: str = "seller", category: str | None = None, band: int | None = None
    ) -> tuple[int, int]:
        """The member's (n, k)."""
        return self.ledger.reputation.standing(member.address, role).record.counts(category, band)

    def order(self, order_id: str) -> dict[str, Any]:
        """An escrow order, as the API shows it."""
        order = self.ledger.orders.get(bytes.fromhex(order_id))
        if order is None:
            raise Refusal("unknown_order", f"there is no order {order_id}")
        return order

    def _block_is_due(self) -> bool:
        due_ms = self.ledger.block_due_ms()
        return due_ms is not None and due_ms <= self.ledger.tip.time_ms
