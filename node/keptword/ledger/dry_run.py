"""Runs one call on the committed state, and keeps nothing of it. Its cost is bounded as a transaction's is."""

from typing import Any, NamedTuple

from keptword.errors import Refusal
from keptword.protocol.summary import Result
from keptword.protocol.tx import Tx
from keptword.rules.versions import NEWEST
from keptword.vm import count_tokens


class DryRun(NamedTuple):
    result: Result
    detail: str | None
    returned: Any
    changes_state: bool

    def read_only_value(self) -> Any:
        """Refuses a call that writes, so that nobody takes it to have happened."""
        if self.result.error:
            raise Refusal("call_failed", f"{self.result.error}: {self.detail}")
        if self.changes_state:
            raise Refusal("not_read_only", "this call would change the state; send it, or ask for a dry run")
        return self.returned


def refuse_slow_deploy(tx: Tx) -> None:
    """Rules 1 do not price compiling, and anyone who can reach a node may ask for a dry run."""
    source = tx.args.get("source") if (tx.contract, tx.method) == ("market", "deploy") else None
    most = NEWEST.limits.new_contract_tokens
    if most and type(source) is str and count_tokens(source, most) > most:
        raise Refusal(
            "too_large", f"a dry run compiles at most {most:,} tokens; use `keptword contract check`"
        )
