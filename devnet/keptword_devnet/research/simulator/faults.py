"""Strikes the honest machines and the network at random, until the storm is over."""

from keptword.engines.embedded.turns import Turns
from keptword.rules.versions import known
from keptword_devnet.research.simulator.machine import Machine
from keptword_devnet.research.simulator.stage import Stage

CALM_SKEW_MS = 2000
DAY_MS = 86_400_000


class Faults:
    def __init__(self, stage: Stage, machines: list[Machine]) -> None:
        self.count = 0
        self._stage = stage
        self._random = stage.random
        self._machines = machines
        self._wiped = stage.random.choice(machines)
        """Always the same one: a chain whose validators all lose their disks has lost its past."""
        self._rules = stage.genesis.rules
        stage.on_decided += [self._spring_ambush, self._strike_upgrade]
        stage.network.plan_ambush(
            Turns(stage.genesis.validators, 1, known(stage.genesis.rules).turns_follow_power)
        )
        if stage.scenario.faults:
            self._plan()

    def _plan(self) -> None:
        self._stage.schedule.after(
            self._random.randint(1, 2 * self._stage.scenario.fault_gap_ms), self._strike
        )

    def _strike(self) -> None:
        stage, random = self._stage, self._random
        if not stage.network.stormy:
            return
        self._plan()
        self.count += 1
        machine, duration_ms = random.choice(self._machines), random.choice((10, 300, 1500, 5000))
        addresses = [*stage.network.endpoints]
        random.shuffle(addresses)
        match random.choice(stage.scenario.faults):
            case "crash":
                machine.crash(duration_ms, power_fails=random.random() < 0.7)
            case "torn_write":
                machine.fuse.steps_left = random.randint(1, 12)
            case "blackout":
                for each in self._machines:
                    each.crash(duration_ms + random.randrange(300))
            case "partition":
                cut = random.randint(1, max(1, len(addresses) // 2))
                stage.schedule.note(f"{cut} of {len(addresses)} nodes are cut off for {duration_ms} ms")
                stage.network.block(addresses[:cut], addresses[cut:], duration_ms)
            case "cut":
                stage.schedule.note(f"one link is cut for {3 * duration_ms} ms")
                stage.network.block(addresses[:1], addresses[1:2], 3 * duration_ms)
            case "pause":
                stage.schedule.note(f"{machine.name} pauses for {duration_ms} ms")
                machine.paused_until_ms = stage.schedule.now_ms + min(duration_ms, self._left_ms())
            case "skew":
                self._set_clock(machine, random.randint(-1000, 1000) * random.choice((2, 20, 60)))
            case "step":
                # Machines that share a host or a time server step together.
                self._step_clocks(random.choice(([machine], self._machines)), duration_ms)
            case "rot" if machine.up:
                machine.crash(duration_ms, power_fails=False)
                machine.disk.rot(random)
            case "wipe" if len(stage.scenario.powers) == 1:
                self._wipe_founder(duration_ms)
            case "wipe":
                self._wiped.crash(duration_ms)
                self._wiped.wipe()

    def _wipe_founder(self, down_ms: int) -> None:
        """Only once it has handed the chain over to another validator, which then holds every block."""
        founder, heir = self._machines[0], self._machines[-1]
        if heir.up and [key for key, _, _ in heir.ledger.validators] == [heir.address] != [founder.address]:
            founder.crash(down_ms)
            founder.wipe()
            self._stage.network.block(
                [founder.address], [heir.address], self._random.choice((0, 2 * down_ms))
            )
        elif self._left_ms() > 500:
            self._stage.schedule.after(500, self._wipe_founder, down_ms)

    def _step_clocks(self, machines: list[Machine], duration_ms: int) -> None:
        step_ms = self._random.choice((2, 2, -2)) * DAY_MS
        for machine in machines:
            self._stage.schedule.note(f"{machine.name}'s clock steps by {step_ms} ms for {duration_ms} ms")
            machine.step_ms = step_ms
            self._stage.schedule.after(duration_ms, setattr, machine, "step_ms", 0)

    def _spring_ambush(self, decider: Machine) -> None:
        stage = self._stage
        stage.network.plan_ambush(Turns.after_tip(decider.ledger))
        if stage.network.stormy and decider.ledger.tip.height in stage.network.ambushes:
            self.count += 1
            stage.schedule.note(f"{decider.name} is cut off as soon as it has decided")
            stage.network.block(
                [decider.address], [*stage.network.endpoints], self._random.choice((2500, 5000))
            )
            if "crash" in stage.scenario.faults:
                for machine in self._machines:
                    if machine is not decider:
                        machine.crash(10)

    def _strike_upgrade(self, decider: Machine) -> None:
        """Machines fail at one of their next writes while an upgrade is scheduled, and just after it."""
        ledger = decider.ledger
        just_activated, self._rules = ledger.rules.version != self._rules, ledger.rules.version
        if self._stage.network.stormy and (just_activated or ledger.scheduled):
            for machine in self._machines:
                if self._random.random() < 0.4:
                    self.count += 1
                    machine.fuse.steps_left = self._random.randint(1, 16)

    def _left_ms(self) -> int:
        return self._stage.scenario.chaos_ms - self._stage.schedule.now_ms

    def _set_clock(self, machine: Machine, skew_ms: int) -> None:
        self._stage.schedule.note(f"{machine.name}'s clock is {skew_ms} ms off")
        machine.skew_ms = skew_ms
        self._stage.checker.on_skew(skew_ms)
        self._stage.checker.on_skew(skew_ms + machine.unseen_step_ms)

    def end(self) -> None:
        self._stage.schedule.note("the faults end")
        self._stage.network.calm()
        for machine in self._machines:
            machine.fuse.steps_left = machine.step_ms = 0
            machine.skew_ms = max(-CALM_SKEW_MS, min(machine.skew_ms, CALM_SKEW_MS))
            machine.start()
