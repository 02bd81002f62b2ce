"""Finds contracts by name, links them to the host, and runs calls between them."""

from dataclasses import replace
from typing import Any

from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import BUILT_INS, Genesis
from keptword.protocol.tx import Tx
from keptword.rules import programs, slots
from keptword.rules.budget import MOST_RESERVED_GAS
from keptword.rules.draft import Read
from keptword.rules.frame import Frame
from keptword.rules.host.effects import confine_suspended
from keptword.rules.ruleset import Rules
from keptword.vm import ContractFailure, ContractRefused, Instance, Program


class Contracts:
    """One chain's contracts under one version of the rules, and the frame that they share."""

    def __init__(self, genesis: Genesis, rules: Rules) -> None:
        self.rules = rules
        self.frame = Frame(
            genesis, rules.gas, rules.limits, rules.deployed_dialect, rules.built_ins(genesis), self._instance
        )
        self._entered: set[str] = set()
        """The deployed contracts that the running transaction or timer has paid for calling."""
        self._free_gas = 0
        """What it may still compile without paying."""
        self._linked: dict[str, tuple[Program, Instance]] = {}

    def source(self, read: Read, name: str) -> str | None:
        if name in BUILT_INS:
            return self.frame.built_ins[name]
        stored = read(slots.SOURCES + name.encode()) if len(name) <= 32 and name.isascii() else None
        return None if stored is None else unpack(stored)

    def program(self, read: Read, name: str) -> Program | None:
        source = self.source(read, name)
        if name in BUILT_INS and name in self._linked:
            return self._linked[name][0]
        return None if source is None else self._compile(name, source)

    def settles(self, read: Read, contract: str, method: str) -> bool:
        """Whether a suspended member may make this call."""
        program = self.program(read, contract)
        return program is not None and method in program.methods and program.methods[method].settles

    def compile_gas(self, name: str) -> int:
        """What compiling a deployed contract counts against a block, or 0 if there is no such contract."""
        prices = self.frame.gas.compiling
        if prices is None or name in BUILT_INS or (source := self.source(self.frame.state.get, name)) is None:
            return 0
        return prices.of(programs.tokens(source), len(source))

    def has_room(self, limit: int, name: str) -> bool:
        """Whether the block can still take the slowest call that could start in this contract, compiling included."""
        prices, budget = self.frame.gas.compiling, self.frame.budget
        if prices is None or budget.has_room(limit - MOST_RESERVED_GAS, name, is_plain=False):
            return True
        excess = max(0, (budget.compiled.get(name) or self.compile_gas(name)) - prices.free)
        return budget.has_room(limit - excess, name, is_plain=False)

    def begin_block(self) -> None:
        """Forget deployed contracts: the block that deployed one may never be committed."""
        for name in self._linked.keys() - BUILT_INS:
            self._linked.pop(name)[1].close()

    def run(self, tx: Tx, sender: str) -> Any:
        frame, args = self.frame, tx.args
        program, instance = self._find(tx.contract)
        frame.callers = [sender, tx.contract]
        frame.allowance = 0
        if tx.contract in BUILT_INS:
            if self.rules.riders.isdisjoint(args):
                return instance.call(tx.method, args)
            args = {name: value for name, value in args.items() if name not in self.rules.riders}
            returned = instance.call(tx.method, args)
            self.rules.approvals.check_counted(tx, frame.events)
            return returned
        self._start_in(tx.contract)
        frame.order_terms = args.get("order_terms")
        if "pay" in args:
            frame.allowance = args["pay"]
            if type(frame.allowance) is not int or frame.allowance < 0:
                raise ContractFailure(
                    "bad_arguments", "`pay` is the most that the contract may take, in cents"
                )
            method = program.methods.get(tx.method)
            if method and all(param.name != "pay" for param in method.params):
                args = {name: value for name, value in args.items() if name != "pay"}
        returned = instance.call(tx.method, args)
        if self.rules.confines_suspended:
            confine_suspended(frame, sender, tx.contract)
        return returned

    def fire(self, contract: str, key: str) -> None:
        self._start_in(contract)
        self.frame.callers = ["", contract]
        self._find(contract)[1].fire(key)

    def _start_in(self, contract: str) -> None:
        self._entered.clear()
        if prices := self.frame.gas.compiling:
            self._free_gas = max(0, prices.free - self._count(contract))

    def _count(self, name: str) -> int:
        """Count a contract against the block if this is its first use there. Returns its `compile_gas` either way."""
        budget = self.frame.budget
        if name not in budget.compiled and (gas := self.compile_gas(name)):
            budget.add_contract(name, gas)
        return budget.compiled.get(name, 0)

    def _pay_for_compiling(self, name: str) -> None:
        """The price is the same wherever in a block the call stands, and so also in a dry run."""
        gas = self._count(name)
        owed, self._free_gas = gas - self._free_gas, max(0, self._free_gas - gas)
        # Contracts that called one another before this had a price must still be able to.
        if owed > 0 and not (self._is_from_rules_1(self.frame.callers[1]) and self._is_from_rules_1(name)):
            self.frame.meter.charge(owed)

    def _is_from_rules_1(self, name: str) -> bool:
        listing = self.frame.state.get(slots.LISTINGS + name.encode())
        return listing is not None and "by_admin" not in unpack(listing)

    def _call(self, contract: str, method: str, args: dict[str, Any]) -> Any:
        frame, gas = self.frame, self.frame.gas
        frame.meter.charge(gas.read)
        if contract in frame.callers[1:]:
            raise ContractFailure("reentrancy", f"{contract} is running already, and cannot be entered again")
        if contract not in BUILT_INS and contract not in self._entered:
            # Charged whether or not this node has it at hand, which bounds what one transaction can make it compile.
            frame.meter.charge(gas.link + gas.link_byte * len(self.source(frame.state.get, contract) or ""))
            self._pay_for_compiling(contract)
            if gas.links_once:
                self._entered.add(contract)
        instance = self._find(contract)[1]
        frame.callers.append(contract)
        result = instance.call(method, args)
        frame.callers.pop()
        return result

    def _compile(self, name: str, source: str) -> Program:
        return programs.compiled(source, self.rules.dialect if name in BUILT_INS else self.frame.dialect)

    def _instance(self, name: str) -> Instance:
        return self._find(name)[1]

    def _find(self, name: str) -> tuple[Program, Instance]:
        linked = self._linked.get(name)
        if linked is None:
            frame, rules = self.frame, self.rules
            source = self.source(frame.state.get, name)
            if source is None:
                raise ContractFailure("unknown_contract", f"there is no contract called {name[:40]!r}")
            built_in = name in BUILT_INS
            if not built_in:
                frame.load += frame.gas.link + frame.gas.compile_byte * len(source)
            host: dict[str, Any] = {"call": self._call}
            own = (rules.built_in_effects,) if built_in else (rules.deployed_effects, *rules.deployed_host)
            for kind in (*rules.host, rules.approvals, *own):
                part = kind(frame, name)
                host |= {each: getattr(part, each) for each in dir(kind) if each[0].islower()}
            try:
                program = replace(self._compile(name, source), filename=f"{name}.py")
            except ContractRefused as refusal:
                if built_in:
                    raise
                # Should newer rules ever refuse a contract that older ones took, its calls fail and the chain goes on.
                raise ContractFailure(refusal.code, refusal.detail) from None
            linked = self._linked[name] = program, program.link(frame.meter, host, trusted=built_in)
        return linked
