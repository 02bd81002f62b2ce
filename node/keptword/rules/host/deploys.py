"""What rules 2 ask of a new contract: it pays for being compiled, before it is, and whether or not it is accepted."""

from keptword.rules.frame import HostPart
from keptword.vm import ContractFailure, ContractRefused, compile_contract, count_tokens


class Deploys(HostPart):
    def check_source(self, source: str) -> None:
        frame = self._frame
        if self._contract != "market":
            raise ContractFailure("not_built_in", "only the market contract checks source")
        dialect = frame.limits.for_new_contracts(frame.dialect)
        tokens = count_tokens(source, dialect.most_tokens or len(source))
        self._meter.charge(self._gas.deploy + self._gas.deploy_token * tokens)
        if self._gas.compiling:
            frame.budget.costly += self._gas.compiling.of(tokens, len(source))
        try:
            frame.offered = source, compile_contract(source, "source", dialect)
        except ContractRefused as refusal:
            raise ContractFailure(refusal.code, refusal.detail) from None
