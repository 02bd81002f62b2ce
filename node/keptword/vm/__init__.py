"""Checks, compiles, meters and runs contracts. docs/vm.md defines the language."""

from keptword.vm.dialect import Dialect
from keptword.vm.failures import ContractFailure, ContractRefused
from keptword.vm.garbage import swept
from keptword.vm.instance import Instance
from keptword.vm.interface import Method, Param
from keptword.vm.limits import MAX_SOURCE_BYTES, MAX_VALUE_BYTES, TX_GAS_LIMIT
from keptword.vm.meter import Meter
from keptword.vm.program import Program, compile_contract
from keptword.vm.source import count_tokens
from keptword.vm.values import copy_value, freeze, thaw

__all__ = [
    "MAX_SOURCE_BYTES",
    "MAX_VALUE_BYTES",
    "TX_GAS_LIMIT",
    "ContractFailure",
    "ContractRefused",
    "Dialect",
    "Instance",
    "Meter",
    "Method",
    "Param",
    "Program",
    "compile_contract",
    "copy_value",
    "count_tokens",
    "freeze",
    "swept",
    "thaw",
]
