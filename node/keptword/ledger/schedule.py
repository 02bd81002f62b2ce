"""Follows which rules are in force, and which the admins have scheduled. `rules.upgrade` says what counts."""

import logging
from collections.abc import Callable

from keptword.errors import Halt
from keptword.ledger.store import Changes, Store, after
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.rules import slots, upgrade
from keptword.rules.draft import Read
from keptword.rules.manifest import NAME_PREFIX, Manifest
from keptword.rules.ruleset import Rules

_LISTINGS = slots.LISTINGS + NAME_PREFIX.encode()

log = logging.getLogger(__name__)


class Schedule:
    def __init__(self, genesis: Genesis, store: Store, read: Read, height: int) -> None:
        self._genesis = genesis
        self._read = read
        self._approved: dict[str, Manifest] = {}
        self.in_force = upgrade.rules_at(genesis, upgrade.changes(read), height)
        """The rules that ran the tip."""
        self.next: upgrade.Scheduled | None = None
        self._follow([key for key, _ in store.scan(_LISTINGS, after(_LISTINGS))])

    def is_due(self, height: int) -> bool:
        """Whether the block at `height`, which follows the tip, is the activating one."""
        return self.next is not None and self.next.manifest.at_height <= height

    def rules_for(self, height: int) -> Rules:
        """Those of the block that follows the tip. Halts if this release lacks them."""
        return (
            upgrade.rules_of(self.next.manifest, height)
            if self.next and self.is_due(height)
            else self.in_force
        )

    def advance(self, height: int, writes: Changes) -> None:
        """Follow a block that has been committed."""
        if slots.RULES in writes:
            self.in_force = upgrade.rules_at(self._genesis, upgrade.changes(self._read), height)
            log.info("rules %d are in force from block %d", self.in_force.version, height)
        self._follow([key for key in writes if key.startswith(_LISTINGS)])

    def check_not_missed(self, height: int, writes_at: Callable[[int], bytes]) -> None:
        """Halt if the tip at `height` or an earlier block should have been the activating one.

        The first release knows nothing of upgrades, so where its engine lets it, it runs that block under rules 1.
        """
        changed = unpack(writes) if (writes := writes_at(height)) else {}
        if slots.RULES in changed:
            return
        approved = dict(self._approved)
        for key in (key for key in changed if key.startswith(_LISTINGS)):
            is_new = slots.SOURCES + key.removeprefix(slots.LISTINGS) in changed
            self._note(approved, key, None if is_new else _written_before(writes_at, key, height))
        due = upgrade.scheduled(self.in_force, approved)
        if due and due.manifest.at_height <= height:
            raise Halt(
                "missed_upgrade",
                f"an older release ran block {height} under rules {self.in_force.version}, after the chain had "
                f"moved to rules {due.manifest.rules}. Restore a backup from before the upgrade, or move "
                "the node's data/ledger away so that it syncs again from its peers",
            )

    def _note(self, approved: dict[str, Manifest], key: bytes, listing: bytes | None) -> None:
        name = key.removeprefix(slots.LISTINGS).decode()
        approved.pop(name, None)
        if listing and (manifest := upgrade.approved_manifest(self._genesis, self._read, name, listing)):
            approved[name] = manifest

    def _follow(self, listings: list[bytes]) -> None:
        for key in listings:
            self._note(self._approved, key, self._read(key))
        before, self.next = self.next, upgrade.scheduled(self.in_force, self._approved)
        if self.next and self.next != before and not upgrade.supports(self.next.manifest):
            log.warning(
                "the admins have scheduled rules %d, which this release does not have. Install keptword %s, or this "
                "node will stop before %s",
                self.next.manifest.rules,
                self.next.manifest.release,
                f"block {self.next.manifest.at_height}" if self.next.manifest.at_height else "the next one",
            )


def _written_before(writes_at: Callable[[int], bytes], key: bytes, height: int) -> bytes | None:
    """This goes back no further than the block that deployed the contract."""
    for writes in map(writes_at, range(height - 1, 0, -1)):
        if key in writes and (listing := unpack(writes).get(key)):
            return bytes(listing)
    return None
