"""Every name that compiled code can see. A contract's names carry a prefix, so they reach none of these."""

from types import FunctionType, NoneType, TracebackType
from typing import Any

from keptword.vm import operations
from keptword.vm.failures import CODES, excerpt
from keptword.vm.gates import admit
from keptword.vm.library import FUNCTIONS
from keptword.vm.limits import INT_BOUND
from keptword.vm.meter import Meter
from keptword.vm.methods import METHODS

_NAMES: dict[str, Any] = {
    "__name__": __name__,
    "admit": admit,
    **{
        each.__name__: each for each in (abs, bool, bytes, dict, int, isinstance, len, list, str, tuple, type)
    },
    "NoneType": NoneType,
    "LOW": -INT_BOUND,
    "HIGH": INT_BOUND,
    **{
        name: value
        for name, value in vars(operations).items()
        if isinstance(value, FunctionType) and value.__module__ == operations.__name__
    },
    **{f"builtin_{name}": function for name, (function, _) in FUNCTIONS.items()},
    **{f"method_{name}": function for name, (function, _) in METHODS.items()},
}
FILENAME = "<contract>"


def namespace(meter: Meter) -> dict[str, Any]:
    return {**_NAMES, "__builtins__": {}, "m": meter}


def blame(error: Exception) -> tuple[str, str, int] | None:
    """The code, message and compiled line of a contract's own error; None if the host's code raised it."""
    code = CODES.get(type(error))
    line = 0
    trace: TracebackType | None = error.__traceback__
    while trace is not None:
        frame = trace.tb_frame
        if not frame.f_globals.get("__name__", "").startswith("keptword.vm."):
            return None
        if frame.f_code.co_filename == FILENAME:
            line = trace.tb_lineno
        trace = trace.tb_next
    if code is None:
        return None
    if isinstance(error, KeyError):
        return code, f"the dict has no key {excerpt(error.args[0])}", line
    return code, str(error).replace("'v_", "'"), line
