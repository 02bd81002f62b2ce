"""Clients that move money, open orders whose deadlines fire, and change the validators and the rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from keptword.errors import Refusal
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, sign_tx
from keptword.rules.versions import NEWEST
from keptword_devnet.research.simulator.checks import require
from keptword_devnet.research.simulator.machine import Machine
from keptword_devnet.research.simulator.schedule import START_MS
from keptword_devnet.research.simulator.stage import ROLES, Stage, key_of

RETRY_MS = 1000
LIFE_SECONDS = 7200
PADDING_BYTES = 90_000


@dataclass
class _Batch:
    txs: list[Tx]
    machine: Machine | None = None
    start: int = 0
    impatient: bool = False


class Clients:
    """A client resends only if its node has died or refused, so the engine alone must carry a batch to a proposer.

    The sender of a payment that expires within seconds is impatient, and resends it in order to learn its fate.
    """

    def __init__(self, stage: Stage, machines: list[Machine]) -> None:
        self._stage = stage
        self._random = stage.random
        self._machines = machines
        self._batches: list[_Batch] = []
        self._approval: tuple[bytes, int] | None = None
        self._buyer, self._seller, self._arbiter = map(key_of, ROLES)
        stage.schedule.after(stage.random.choice((0, 100, 1500)), self._begin)

    @property
    def pending(self) -> bool:
        return not all(map(self._is_settled, reversed(self._batches)))

    def _is_settled(self, batch: _Batch) -> bool:
        checker = self._stage.checker
        return all(tx.id in checker.heights or tx.id in checker.expired for tx in batch.txs)

    def _now(self) -> int:
        """A chain that a wrong clock has taken ahead sets the time."""
        return max(START_MS + self._stage.schedule.now_ms, self._stage.checker.tip_time_ms) // 1000

    def _sign(self, key: Key, contract: str, method: str, life: int = LIFE_SECONDS, /, **args: Any) -> Tx:
        chain_id, salt = self._stage.genesis.chain_id, self._random.randbytes(16)
        return sign_tx(key, chain_id, contract, method, args, self._now() + life, salt)

    def _begin(self) -> None:
        admin, scenario = self._buyer, self._stage.scenario
        roles = [
            self._sign(admin, "members", "set_roles", address=key_of(role).address, roles=[role])
            for role in ROLES
        ]
        self._send([*roles, self._sign(admin, "token", "mint", to=admin.address, amount=10**6)])
        if scenario.spare:
            spare: dict[str, str | int] = {"key": key_of("spare").address, "name": "spare"}
            if scenario.spare == "validator":
                spare["power"] = scenario.powers[0]
            self._admit_spare([self._sign(admin, "members", f"add_{scenario.spare}", **spare)])
        if scenario.upgrade:
            self._stage.schedule.after(self._random.randrange(scenario.chaos_ms - 1500), self._upgrade)
        if scenario.mbit:
            self._stage.schedule.after(self._random.randrange(2000), self._send_bulk)
        self._trade()

    def _admit_spare(self, txs: list[Tx]) -> None:
        if self._stage.scenario.spare == "validator":
            last = [machine.address for machine in self._machines if machine.name != "spare"][-1]
            # It stays on as an observer, so that it can still be asked to agree with the others.
            txs.append(self._sign(self._buyer, "members", "add_observer", key=last, name="retired"))
            if self._random.random() < 0.6:
                txs.append(self._sign(self._buyer, "members", "remove_validator", key=last))
        self._stage.schedule.after(self._random.randrange(2000), self._send, txs)

    def _upgrade(self) -> None:
        """At once, or from a height that may be a few blocks off."""
        at_height = self._random.choice((0, len(self._stage.checker.chain) + 3))
        manifest = NEWEST.manifest(self._stage.genesis.hash.hex(), at_height)
        name = manifest.name()
        deploy = self._sign(self._buyer, "market", "deploy", name=name, source=manifest.source)
        approve = self._sign(self._buyer, "market", "approve", name=name)
        self._approval = (approve.id, at_height)
        self._send([deploy, approve])

    def check_rules(self, machine: Machine) -> None:
        """An approved upgrade is in force from its height, and not before."""
        expected = self._stage.genesis.rules
        if self._approval and (approved_at := self._stage.checker.heights.get(self._approval[0])):
            due = machine.ledger.tip.height >= max(approved_at + 1, self._approval[1])
            expected = NEWEST.version if due else expected
        version = machine.ledger.rules.version
        require(version == expected, "rules", f"{machine.name} runs rules {version}, and not {expected}")

    def _trade(self) -> None:
        if self._stage.network.stormy:
            self._stage.schedule.after(self._random.randrange(self._stage.scenario.trade_gap_ms), self._trade)
            if self._random.random() < 0.3:
                self._send_growing(self._order())
            elif self._random.random() < self._stage.scenario.short_lives:
                self._send([self._transfer(self._random.randint(1, 3))], impatient=True)
            else:
                self._send([self._transfer()])

    def _transfer(self, life: int = LIFE_SECONDS) -> Tx:
        payer, payee = self._random.sample((self._buyer, self._seller, self._arbiter), 2)
        return self._sign(
            payer, "token", "transfer", life, to=payee.address, amount=self._random.randint(1, 500)
        )

    def _send_bulk(self) -> None:
        """Calls that fail, but fill up to a whole block."""
        count = self._random.choice((6, 12, 23))
        self._send(
            [self._sign(self._buyer, "token", "transfer", pad=bytes(PADDING_BYTES)) for _ in range(count)]
        )

    def _order(self) -> list[Tx]:
        now = self._now()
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

    def _send(self, txs: list[Tx], impatient: bool = False) -> None:
        self._batches.append(_Batch(txs, impatient=impatient))
        self._watch(self._batches[-1])

    def _watch(self, batch: _Batch) -> None:
        if self._is_settled(batch):
            return
        machine = batch.machine
        if not (machine and machine.up and machine.starts == batch.start):
            machine = self._random.choice(self._machines)
            if machine.driver and machine.driver.peers.admitted(machine.address):
                self._submit(batch, machine)
        elif batch.impatient:
            self._submit(batch, machine)
        else:
            self._hear(batch, machine, [machine.node.dropped(tx.id) for tx in batch.txs])
        self._stage.schedule.after(RETRY_MS if batch.start else RETRY_MS // 4, self._watch, batch)

    def _submit(self, batch: _Batch, machine: Machine) -> None:
        batch.machine, batch.start = machine, machine.starts
        self._hear(batch, machine, machine.submit([tx.raw for tx in batch.txs]))

    def _hear(self, batch: _Batch, machine: Machine, answers: Sequence[Tx | Refusal | None]) -> None:
        for tx, answer in zip(batch.txs, answers, strict=True):
            if isinstance(answer, Refusal) and answer.code == "expired":
                self._stage.checker.on_expired(machine.name, tx.id)
            elif isinstance(answer, Refusal):
                batch.machine = None

    def check_receipts(self, machine: Machine) -> None:
        """Every transaction is where it was first acknowledged, and each batch is in its order."""
        for batch in self._batches:
            final = [tx.id for tx in batch.txs if tx.id in self._stage.checker.heights]
            places = [machine.ledger.archive.locate(tx_id) or (0, 0) for tx_id in final]
            heights = [self._stage.checker.heights[tx_id] for tx_id in final]
            require(
                [height for height, _ in places] == heights,
                "durability",
                f"{machine.name} lost a transaction",
            )
            require(places == sorted(places), "order", f"a batch was reordered at the heights {heights}")
