"""Finds contracts by name, links them to the host, and runs calls between them."""

from functools import lru_cache
from typing import Any

from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.tx import Tx
from keptword.rules import slots
from keptword.rules.draft import Read
from keptword.rules.frame import READ_GAS, Frame
from keptword.rules.host.bindings import COMPILE_GAS_PER_BYTE, Bindings
from keptword.rules.host.effects import BuiltInEffects, DeployedEffects
from keptword.rules.host.pots import Pots
from keptword.vm import ContractFailure, Instance, Program, compile_contract

LINK_GAS = 20_000

_compiled = lru_cache(maxsize=64)(compile_contract)


def source_of(genesis: Genesis, read: Read, name: str) -> str | None:
    if name in genesis.contracts:
        return genesis.contracts[name]
    stored = read(slots.SOURCES + name.encode()) if len(name) <= 32 and name.isascii() else None
    return None if stored is None else unpack(stored)


def program_of(genesis: Genesis, read: Read, name: str) -> Program | None:
    source = source_of(genesis, read, name)
    return None if source is None else _compiled(source, f"{name}.py")


def settles(genesis: Genesis, read: Read, contract: str, method: str) -> bool:
    """Whether a suspended member may make this call."""
    program = program_of(genesis, read, contract)
    return program is not None and method in program.methods and program.methods[method].settles


class Contracts:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._linked: dict[str, tuple[Program, Instance]] = {}

    def begin_block(self) -> None:
        """Forget deployed contracts: the block that deployed one may never be committed."""
        for name in self._linked.keys() - self._frame.genesis.contracts.keys():
            del self._linked[name]

    def run(self, tx: Tx, sender: str) -> None:
        frame, args = self._frame, tx.args
        program, instance = self._find(tx.contract)
        frame.callers = [sender, tx.contract]
        frame.allowance = 0
        if "pay" in args and tx.contract not in frame.genesis.contracts:
            frame.allowance = args["pay"]
            if type(frame.allowance) is not int or frame.allowance < 0:
                raise ContractFailure(
                    "bad_arguments", "`pay` is the most that the contract may take, in cents"
                )
            method = program.methods.get(tx.method)
            if method and all(param.name != "pay" for param in method.params):
                args = {name: value for name, value in args.items() if name != "pay"}
        instance.call(tx.method, args)

    def fire(self, contract: str, key: str) -> None:
        self._frame.callers = ["", contract]
        self._find(contract)[1].fire(key)

    def _call(self, contract: str, method: str, args: dict[str, Any]) -> Any:
        frame = self._frame
        frame.meter.charge(READ_GAS)
        if contract in frame.callers[1:]:
            raise ContractFailure("reentrancy", f"{contract} is running already, and cannot be entered again")
        if contract not in frame.genesis.contracts:
            # Charged whether or not this node has it at hand, which bounds what one transaction can make it compile.
            frame.meter.charge(LINK_GAS + 8 * len(source_of(frame.genesis, frame.state.get, contract) or ""))
        instance = self._find(contract)[1]
        frame.callers.append(contract)
        result = instance.call(method, args)
        frame.callers.pop()
        return result

    def _find(self, name: str) -> tuple[Program, Instance]:
        linked = self._linked.get(name)
        if linked is None:
            frame = self._frame
            source = source_of(frame.genesis, frame.state.get, name)
            if source is None:
                raise ContractFailure("unknown_contract", f"there is no contract called {name[:40]!r}")
            built_in = name in frame.genesis.contracts
            if not built_in:
                frame.load += LINK_GAS + COMPILE_GAS_PER_BYTE * len(source)
            host: dict[str, Any] = {"call": self._call}
            effects = BuiltInEffects if built_in else DeployedEffects
            for kind in (Bindings, Pots, effects):
                part = kind(frame, name)
                host |= {each: getattr(part, each) for each in vars(kind) if not each.startswith("_")}
            program = _compiled(source, f"{name}.py")
            linked = self._linked[name] = program, program.link(frame.meter, host, trusted=built_in)
        return linked
