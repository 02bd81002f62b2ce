"""The root of every error that Keptword raises on purpose."""


class KeptwordError(Exception):
    """An expected failure. `code` is stable; `detail` names the cause and, where there is one, the remedy."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class Refusal(KeptwordError):
    """The input is at fault. Nothing has changed, and the node carries on."""


class Halt(KeptwordError):
    """The node's own data or machine is at fault. It must stop rather than sign or serve anything more."""
