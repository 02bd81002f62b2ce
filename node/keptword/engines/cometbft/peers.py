"""Whom CometBFT may talk to: the validators, the observers, and the peers that the operator has listed.

The operator's list is what lets a new node reach peers that its ledger has yet to hear of. It does not outrank the
admins, so a listed peer that they remove is shut out until they admit it again.
"""

from collections.abc import Collection

from keptword.engines.cometbft.schema import OK, REFUSED, Message, Reply
from keptword.engines.cometbft.snapshots import Snapshots
from keptword.ledger.ledger import Ledger
from keptword.protocol.cometbft import short_address
from keptword.protocol.encoding import pack, unpack

SNAPSHOT_PATH = "/keptword/snapshot"
_BY_ID, _BY_ADDRESS = "/p2p/filter/id/", "/p2p/filter/addr/"
_REMOVED = b"~cometbft-removed/1"


class Doorkeeper:
    """Answers ABCI's `Query`. Clients read through our own API instead."""

    def __init__(self, ledger: Ledger, own_key: str, peers: Collection[str], snapshots: Snapshots) -> None:
        self._ledger, self._snapshots, self._own_key = ledger, snapshots, own_key
        self._peers = [key for key in peers if key != own_key]
        self._on_chain = self._read_chain()
        stored = ledger.store.get(_REMOVED)
        self._removed: dict[str, bool] = dict(unpack(stored)) if stored else {}
        """The listed peers, and our own key, that have left the chain; true once we saw that while current."""

    @property
    def listed_peers(self) -> list[str]:
        return [key for key in self._peers if not self._removed.get(key)]

    def was_removed(self, key: str) -> bool:
        return key in self._removed

    def committed(self) -> None:
        before, self._on_chain = self._on_chain, self._read_chain()
        gone = (before - self._on_chain) & {self._own_key, *self._peers}
        still_gone = {key: final for key, final in self._removed.items() if key not in self._on_chain}
        self._record(dict.fromkeys(gone, False) | still_gone)

    def shut_out(self, peer_ids: Collection[str]) -> set[str]:
        """Call this only while the ledger is current. Returns those of `peer_ids` that may not stay."""
        self._record(dict.fromkeys(self._removed, True))
        return set(peer_ids) - self._admitted_ids()

    async def query(self, request: Message) -> Reply:
        path: str = request.path
        if path == SNAPSHOT_PATH:
            return {"code": OK, "height": self._snapshots.newest()}
        if path.startswith(_BY_ADDRESS):
            return {"code": OK}
        if not path.startswith(_BY_ID):
            return {"code": REFUSED, "log": "read the ledger through the node's HTTP API"}
        if path.removeprefix(_BY_ID) in self._admitted_ids():
            return {"code": OK}
        return {"code": REFUSED, "log": "this peer is no validator, no observer and not among our peers"}

    def _admitted_ids(self) -> set[str]:
        return {*map(short_address, [*self._read_chain(), *self.listed_peers])}

    def _read_chain(self) -> set[str]:
        ledger = self._ledger
        # A validator that the newest block removed still signs the next one.
        validators = (*ledger.validators, *ledger.archive.validators_for(ledger.tip.height))
        return {*ledger.observers, *(validator.key for validator in validators)}

    def _record(self, removed: dict[str, bool]) -> None:
        if removed != self._removed:
            self._ledger.store.write({_REMOVED: pack(sorted(removed.items())) if removed else None})
            self._removed = removed
