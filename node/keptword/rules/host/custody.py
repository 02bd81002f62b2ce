"""What rules 2 change about the pots of deployed contracts.

- Each payment bears the fee on its own amount, so no payee bears another's.
- A pot can become an escrow order, but only on the very terms that its payer signed when it paid. The terms go with the
  first pot that the transaction funds, so one signature makes one order at most.
- The admins can have a pot paid back, whatever its contract's code says.
"""

from keptword.protocol.encoding import SCALARS, pack
from keptword.rules.frame import HostPart
from keptword.rules.host.pots import Pot, Pots, status_of
from keptword.vm import ContractFailure

MOST_TERMS = 20
MOST_TERMS_BYTES = 1024


class DeployedPots(Pots):
    def open_order(self, key: str) -> str:
        frame = self._frame
        _, pot = self._load(key, self._gas.pot)
        if frame.tx is None:
            raise ContractFailure(
                "no_sender", "an order takes a transaction's id, so a timer cannot open one"
            )
        if status_of(frame, self._contract) == "revoked":
            raise ContractFailure("revoked", f"the admins have stopped {self._contract} from opening orders")
        if pot.order_terms is None:
            raise ContractFailure("no_consent", f"the payer of the pot {key} signed no `order_terms`")
        self.pay(key, pot.payer, pot.left)
        callers, frame.callers = frame.callers, [pot.payer, "escrow"]
        frame.instance("escrow").call("open", {**pot.order_terms, "price": pot.left})
        frame.callers = callers
        return frame.tx.id.hex()

    def _new_pot(self, payer: str, amount: int) -> Pot:
        pot = super()._new_pot(payer, amount)
        pot.fee_bps = self._frame.terms.fee_bps
        terms, self._frame.order_terms = self._frame.order_terms, None
        if terms is not None:
            is_flat = (
                type(terms) is dict and len(terms) <= MOST_TERMS and {*map(type, terms.values())} <= SCALARS
            )
            if not is_flat or "price" in terms or (size := len(pack(terms))) > MOST_TERMS_BYTES:
                raise ContractFailure(
                    "bad_arguments",
                    f"`order_terms` are the arguments of escrow.open without `price`, in {MOST_TERMS_BYTES} bytes",
                )
            self._meter.charge(self._gas.stored_byte * size)
            pot.order_terms = terms
        return pot

    def _fee(self, pot: Pot, amount: int) -> int:
        rate = self._frame.genesis.fee_bps if pot.fee_bps is None else pot.fee_bps
        fee = max(1, amount * rate // 10_000) if rate else 0
        # An earlier payee may have borne the whole fee on a pot from rules 1, and it is not taken twice.
        return min(fee, pot.fee_due) if pot.fee_bps is None else fee


class Returns(HostPart):
    def return_pot(self, contract: str, key: str) -> int:
        return Pots(self._frame, contract)._return(key)
