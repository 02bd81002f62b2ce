"""Clients that move money, open orders whose deadlines fire, and change the validators."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, sign_tx
from keptword.testing.chain import named_key
from keptword_devnet.research.simulator.checks import require
from keptword_devnet.research.simulator.machine import Machine, Stage
from keptword_devnet.research.simulator.schedule import START_MS

ROLES = ("buyer", "seller", "arbiter")
"""Each is an admin of the genesis, and so a member from the start."""
RETRY_MS = 1000

key_of = cache(named_key)


@dataclass
class _Batch:
    txs: list[Tx]
    machine: Machine | None = None
    start: int = 0


class Clients:
    """A client resends only when its node has died, so the engine alone must carry a batch to a proposer."""

    def __init__(self, stage: Stage, machines: list[Machine]) -> None:
        self._stage = stage
        self._random = stage.random
        self._machines = machines
        self._batches: list[_Batch] = []
        self._buyer, self._seller, self._arbiter = map(key_of, ROLES)
        stage.schedule.after(stage.random.choice((0, 100, 1500)), self._begin)

    @property
    def pending(self) -> int:
        return sum(tx.id not in self._stage.checker.heights for batch in self._batches for tx in batch.txs)

    def _sign(self, key: Key, contract: str, method: str, /, **args: Any) -> Tx:
        chain_id, salt = self._stage.genesis.chain_id, self._random.randbytes(16)
        return sign_tx(key, chain_id, contract, method, args, START_MS // 1000 + 7200, salt)

    def _begin(self) -> None:
        admin, scenario = self._buyer, self._stage.scenario
        roles = [
            self._sign(admin, "members", "set_roles", address=key_of(role).address, roles=[role])
            for role in ROLES
        ]
        self._send([*roles, self._sign(admin, "token", "mint", to=admin.address, amount=10**6)])
        if scenario.spare:
            spare = {"key": key_of("spare").address, "name": "spare"}
            self._admit_spare([self._sign(admin, "members", f"add_{scenario.spare}", **spare)])
        self._trade()

    def _admit_spare(self, txs: list[Tx]) -> None:
        if self._stage.scenario.spare == "validator":
            last = key_of(f"node{len(self._stage.scenario.powers) - 1}").address
            # It stays on as an observer, so that it can still be asked to agree with the others.
            txs.append(self._sign(self._buyer, "members", "add_observer", key=last, name="retired"))
            if self._random.random() < 0.6:
                txs.append(self._sign(self._buyer, "members", "remove_validator", key=last))
        self._stage.schedule.after(self._random.randrange(2000), self._send, txs)

    def _trade(self) -> None:
        if self._stage.network.stormy:
            self._stage.schedule.after(self._random.randrange(self._stage.scenario.trade_gap_ms), self._trade)
            self._send_growing(self._order() if self._random.random() < 0.3 else [self._transfer()])

    def _transfer(self) -> Tx:
        payer, payee = self._random.sample((self._buyer, self._seller, self._arbiter), 2)
        return self._sign(payer, "token", "transfer", to=payee.address, amount=self._random.randint(1, 500))

    def _order(self) -> list[Tx]:
        now = (START_MS + self._stage.schedule.now_ms) // 1000
        terms = {"seller": self._seller.address, "arbiter": self._arbiter.address, "category": "general"}
        times = {"accept_by": now + self._random.randint(2, 6), "deliver_by": now + 86_400}
        opening = self._sign(
            self._buyer, "escrow", "open", price=self._random.randint(100, 9000), **terms, **times
        )
        steps = [(self._seller, "accept"), (self._buyer, "confirm")][: self._random.randint(0, 2)]
        return [opening, *(self._sign(key, "escrow", step, order=opening.id.hex()) for key, step in steps)]

    def probe(self) -> None:
        self._send([self._transfer()])

    def _send_growing(self, txs: list[Tx]) -> None:
        """Often a batch's start goes ahead alone, and the whole of it follows, through any node."""
        start = txs[: self._random.randint(1, len(txs))]
        self._send(start)
        if start != txs:
            self._stage.schedule.after(self._random.randrange(200), self._send_in_storm, txs)

    def _send_in_storm(self, txs: list[Tx]) -> None:
        if self._stage.network.stormy:
            self._send(txs)

    def _send(self, txs: list[Tx]) -> None:
        self._batches.append(_Batch(txs))
        self._watch(self._batches[-1])

    def _watch(self, batch: _Batch) -> None:
        if all(tx.id in self._stage.checker.heights for tx in batch.txs):
            return
        if not (batch.machine and batch.machine.up and batch.machine.starts == batch.start):
            machine = self._random.choice(self._machines)
            if machine.driver and machine.driver.peers.admitted(machine.address):
                batch.machine, batch.start = machine, machine.starts
                machine.submit([tx.raw for tx in batch.txs])
        self._stage.schedule.after(RETRY_MS if batch.machine else RETRY_MS // 10, self._watch, batch)

    def check_receipts(self, machine: Machine) -> None:
        """Every transaction is where it was first acknowledged, and each batch is in its order."""
        for batch in self._batches:
            places = [machine.ledger.archive.locate(tx.id) or (0, 0) for tx in batch.txs]
            heights = [self._stage.checker.heights[tx.id] for tx in batch.txs]
            require(
                [height for height, _ in places] == heights,
                "durability",
                f"{machine.name} lost a transaction",
            )
            require(places == sorted(places), "order", f"a batch was reordered around height {heights[0]}")
