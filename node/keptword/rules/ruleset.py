"""One version of the rules: every choice in which versions may differ."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256

from keptword.protocol.encoding import encode
from keptword.protocol.genesis import Genesis
from keptword.rules.frame import HostPart
from keptword.rules.gas import Gas, Limits
from keptword.rules.host.approvals import Approvals
from keptword.rules.manifest import Manifest
from keptword.rules.outages import LateTimers
from keptword.rules.quotas import Quota
from keptword.rules.tally import Tally
from keptword.vm import Dialect
from keptword_contracts import sources


@dataclass(frozen=True, kw_only=True, eq=False)
class Rules:
    version: int
    release: str
    """The first release of Keptword that runs these rules."""
    changes: tuple[str, ...]
    """How they differ from the version before, in sentences for the admins who must approve them."""
    gas: Gas
    limits: Limits
    dialect: Dialect
    """That of the built-in contracts. Deployed ones have the same, without `keptword.builtin_host`."""
    host: tuple[type[HostPart], ...]
    """The host functions of every contract, beside `approvals` and its own kind of effects."""
    built_in_effects: type[HostPart]
    deployed_effects: type[HostPart]
    deployed_host: tuple[type[HostPart], ...] = ()
    """Functions that deployed contracts get instead of those in `host`, or beside them."""
    quota: Quota | None = None
    confines_suspended: bool = False
    """Whether a suspended member's call to a contract that is not approved may only leave less behind."""
    reports_outcomes: bool = False
    """Whether events tell what a transaction returned, and why a timer failed."""
    approvals: type[Approvals]
    riders: frozenset[str] = frozenset()
    """Arguments that any call of a built-in contract may carry for the host. The contract never sees them."""
    outages: LateTimers
    tally: type[Tally]
    turns_follow_power: bool = False
    """Whether the embedded engine lets validators propose in proportion to their power. All must agree on it."""
    eases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By `contract.method`, the errors of earlier versions that these rules may spare a call. It only words advice."""

    @cached_property
    def deployed_dialect(self) -> Dialect:
        return replace(self.dialect, builtin_host=frozenset())

    @cached_property
    def new_dialect(self) -> Dialect:
        """What `market.deploy` accepts."""
        return self.limits.for_new_contracts(self.deployed_dialect)

    @cached_property
    def contracts(self) -> Mapping[str, str]:
        """The built-in contracts that a chain gets when it upgrades to these rules."""
        return sources(self.version)

    @cached_property
    def contracts_hash(self) -> str:
        return sha256(b"keptword/built-ins/1\n" + encode(dict(self.contracts))).hexdigest()

    def built_ins(self, genesis: Genesis) -> Mapping[str, str]:
        """A chain that was founded on these rules runs the very text in its genesis."""
        return genesis.contracts if genesis.rules == self.version else self.contracts

    def manifest(self, genesis_hash: str, at_height: int = 0) -> Manifest:
        """What the admins of a chain approve in order to move it to these rules."""
        return Manifest(genesis_hash, self.version, self.release, self.contracts_hash, at_height)
