"""What every topic needs in order not to take a node's word: the genesis, proved addresses and proved receipts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from keptword.answers.fields import Role
from keptword.answers.transactions import ProvedReceipt
from keptword.client.blocking import Blocking, blocking
from keptword.client.errors import BadProof, NotFound
from keptword.client.home import load_genesis
from keptword.client.light import bad_proof, pin_block
from keptword.client.reading import Reading, Who, segment, spelled
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import is_address

if TYPE_CHECKING:
    from keptword.client.record import ProvedRecord


class Verifying(Reading):
    async def genesis(self) -> Genesis:
        """What proofs are checked against: the genesis that was given, else the one in KEPTWORD_HOME."""
        self._genesis = self._genesis or load_genesis()
        return self._genesis

    async def address(self, who: Who) -> str:
        """The address of a name or a `Key`, proved if the client was given a genesis. An address stays as it is."""
        if isinstance(who, str) and is_address(who.lower()):
            return who.lower()
        claimed = (await self.account(who))["address"]
        if self._proves_addresses:
            # Money goes to this address, so a node must not be able to slip in another.
            # Any role's proof shows it, and few members have an arbiter's record to weigh it down.
            proved = (await self._record(who, "arbiter", False, None, exists=True)).address
            if proved != claimed:
                raise bad_proof(f"the node gave a false address for {spelled(who)!r}")
        return claimed

    async def receipt_proof(self, tx_id: str) -> dict[str, Any]:
        """The unchecked proof of a final transaction, for `verify_receipt`."""
        return cast(dict[str, Any], await self.get(f"/v1/txs/{segment(tx_id)}/proof"))

    async def proved_receipt(self, tx_id: str) -> ProvedReceipt:
        """A final transaction and what it did, checked against the validators' signatures."""
        from keptword.client.proofs import verify_receipt

        genesis = await self.genesis()
        proof = await self.receipt_proof(tx_id)
        with self._leaving_a_liar():
            return verify_receipt(proof, genesis, tx_id)

    async def pin(self, who: Who | None = None) -> str:
        """A pin of the newest block, once it is checked. A stranger to a private node names a seller as `who`."""
        genesis = await self.genesis()
        record = await self._record(who or genesis.admins[0].address, "seller", False, None, exists=False)
        return pin_block(record.proof, genesis)

    async def _record(
        self, who: Who, role: Role, epochs: bool, max_age_seconds: int | None, exists: bool
    ) -> "ProvedRecord":
        """`exists` says that a node has just told us about this account, so that it cannot be unknown."""
        from keptword.client.proofs import verify_record

        genesis, known_height = await self.genesis(), self._known_height
        with self._leaving_a_liar():
            try:
                proof = await self.get(f"/v1/reputation/{segment(who)}/proof", role=role, epochs=epochs)
            except NotFound:
                raise bad_proof("the node gave none, although even an unknown account has one") from None
            try:
                record = verify_record(
                    proof, genesis, spelled(who), role=role, max_age_seconds=max_age_seconds
                )
            except NotFound as absence:
                _check_height(absence.problem["height"], known_height)
                if exists:
                    raise bad_proof(f"the node answered for {spelled(who)!r}, but {absence.detail}") from None
                raise
            _check_height(record.height, known_height)
        self._known_height = max(self._known_height, record.height)
        return record

    @contextmanager
    def _leaving_a_liar(self) -> Iterator[None]:
        """The caller hears of a bad proof, and its next request goes to another node."""
        try:
            yield
        except BadProof as error:
            node = self._nodes.current
            self._nodes.pass_over(node)
            raise BadProof(error.code, f"{error.detail} (from {node})") from None


class BlockingVerifying(Blocking):
    genesis = blocking(Verifying.genesis)
    address = blocking(Verifying.address)
    receipt_proof = blocking(Verifying.receipt_proof)
    proved_receipt = blocking(Verifying.proved_receipt)
    pin = blocking(Verifying.pin)


def _check_height(height: int, known_height: int) -> None:
    if height < known_height:
        raise BadProof(
            "stale_proof", f"the proof is from block {height}, and block {known_height} is known to be final"
        )
