"""What the host's work costs, and how much of it is allowed. Each version of the rules fills these in."""

from dataclasses import dataclass, replace

from keptword.vm import Dialect


@dataclass(frozen=True, slots=True, kw_only=True)
class Gas:
    """One unit is about 50 ns. Bytes that last for ever cost more than their time."""

    read: int
    write: int
    stored_byte: int
    event: int
    timer: int
    pot: int
    """Any step that moves a pot's money or its obligation."""
    mark: int
    link: int
    """Entering a deployed contract, with `link_byte` for each byte of its source if another contract calls it."""
    link_byte: int
    links_once: bool
    """Whether a transaction pays for entering a contract only the first time."""
    compile_byte: int
    """Counts against a block that uses a deployed contract, for each byte of its source."""
    deploy: int
    """Offering a contract, with `deploy_token` for each of its tokens."""
    deploy_token: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    tx_gas: int
    block_gas: int
    """No transaction starts once a block's transactions have used this much."""
    block_timers: int
    block_timer_gas: int
    """Timers have a budget of their own, so that a backlog of them never keeps transactions out."""
    block_costly_gas: int
    """As `block_gas`, for the calls whose cost a member can choose: see `budget`."""
    block_costly_timer_gas: int
    new_contract_tokens: int | None
    new_contract_constants_gas: int
    unapproved_timer_gas: int
    unapproved_timers: int
    unapproved_rearm_seconds: int
    key_length: int
    marks_per_pot: int
    reason_length: int
    remembered_outages: int
    approval_lifetime_ms: int

    def for_new_contracts(self, dialect: Dialect) -> Dialect:
        """These bounds hold only when a contract is deployed, so that one from earlier rules goes on working."""
        return replace(
            dialect, most_tokens=self.new_contract_tokens, constants_gas=self.new_contract_constants_gas
        )
