"""What the host's work costs, and how much of it is allowed. Each version of the rules fills these in."""

from dataclasses import dataclass, replace

from keptword.vm import Dialect


@dataclass(frozen=True, slots=True, kw_only=True)
class Compiling:
    """The gas that takes as long as compiling and linking a contract can."""

    base: int
    token: int
    character: int
    free: int
    """A transaction or timer pays for its contracts only beyond this, and never for the one that it starts in."""

    def of(self, tokens: int, characters: int) -> int:
        return self.base + self.token * tokens + self.character * characters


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
    compiling: Compiling | None
    """Counts against a block's `budget`."""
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
    """As `block_gas`, for timers, so that a backlog of them does not use up that of transactions."""
    block_costly_gas: int
    """As `block_gas`, for the work whose cost a member can choose. Timers share it: see `budget`."""
    block_costly_timer_gas: int
    """No timer starts once the block's costly ones have used this much, apart from compiling."""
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
