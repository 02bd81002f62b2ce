"""The two ways in which a contract goes wrong: its source is refused, or a call to it fails."""

from keptword.errors import KeptwordError, Refusal


class ContractFailure(KeptwordError):
    """A call failed, and the ledger must undo it. `code` is the same on every node; `detail` may not be."""


class ContractRefused(Refusal):
    """The source is outside the contract language. `advice` says what to write instead."""

    def __init__(self, filename: str, line: int, problem: str, advice: str) -> None:
        super().__init__("bad_contract", f"{filename}:{line}: {problem}. {advice}")
        self.args = (filename, line, problem, advice)
        self.filename = filename
        self.line = line
        self.problem = problem
        self.advice = advice


class SourceError(Exception):
    """A refusal on its way up to `compile_contract`, which knows the file's name."""

    def __init__(self, where: object, problem: str, advice: str) -> None:
        super().__init__(problem)
        self.line: int = where if isinstance(where, int) else getattr(where, "lineno", 1)
        self.problem = problem
        self.advice = advice


# Operations fail with Python's own exceptions, which cost nothing until they are raised.
CODES: dict[type[BaseException], str] = {
    TypeError: "bad_type",
    ValueError: "bad_value",
    KeyError: "missing_key",
    IndexError: "bad_index",
    OverflowError: "overflow",
    ZeroDivisionError: "division_by_zero",
    UnboundLocalError: "unset_variable",
    NameError: "unset_variable",
}


def type_name(value: object) -> str:
    return "None" if value is None else type(value).__name__


def excerpt(value: object) -> str:
    """Quote a scalar in a message, without letting its size decide the message's."""
    if isinstance(value, str | bytes):
        return repr(value[:60]) + ("..." if len(value) > 60 else "")
    return repr(value) if value is None or isinstance(value, int) else f"a {type_name(value)}"
