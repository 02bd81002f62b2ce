"""How a chain changes its rules.

Rules 1 has no call for this and can never gain one, so an upgrade is signalled with calls that it has. An admin deploys
a manifest, which is a contract of five constants, and the admins approve it as they would any contract. A node of an
older release sees nothing unusual in that, and keeps step until the activating block.

The rules of a block follow from its height and its parent's state alone, so every node finds the same ones, whether it
ran the chain, restored it or was updated on the way. Revoking the manifest before it is due calls the upgrade off.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from keptword.errors import Halt
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event
from keptword.rules import slots
from keptword.rules.draft import Draft, Read
from keptword.rules.events import HOST, RULES_CHANGED
from keptword.rules.manifest import Manifest
from keptword.rules.ruleset import Rules
from keptword.rules.versions import NEWEST, VERSIONS


class Change(NamedTuple):
    height: int
    """The first block under the new rules."""
    version: int
    release: str


class Scheduled(NamedTuple):
    name: str
    manifest: Manifest


def changes(read: Read) -> list[Change]:
    """Every change so far, oldest first."""
    return [Change(*fields) for fields in unpack(read(slots.RULES) or pack([]))]


def rules_at(genesis: Genesis, history: Iterable[Change], height: int) -> Rules:
    """The rules that ran the block at `height`."""
    past = [change for change in history if change.height <= height]
    version, release = past[-1][1:] if past else (genesis.rules, "of a later release")
    if version not in VERSIONS:
        raise _unknown(f"block {height} of this chain follows rules {version}", release)
    return VERSIONS[version]


def is_by_admin(genesis: Genesis, listing: Mapping[str, Any]) -> bool:
    """Whether a contract's owner was an admin when it deployed it. No later change of the admins alters the answer.

    A listing of rules 1 does not say, but under them the admins are always those of the genesis.
    """
    return bool(listing.get("by_admin", any(admin.address == listing["owner"] for admin in genesis.admins)))


def approved_manifest(genesis: Genesis, read: Read, name: str, stored_listing: bytes) -> Manifest | None:
    """The contract of this name and listing, if it is an approved manifest for this chain.

    Only one that an admin deployed counts. Otherwise a member could pass off rules that nobody has as an ordinary
    contract, and its approval would stop the chain for good.
    """
    listing = unpack(stored_listing)
    if listing["status"] != "approved" or not is_by_admin(genesis, listing):
        return None
    manifest = Manifest.parse(name, unpack(read(slots.SOURCES + name.encode()) or b""))
    return manifest if manifest and manifest.chain == genesis.hash.hex() else None


def scheduled(in_force: Rules, approved: Mapping[str, Manifest]) -> Scheduled | None:
    """The next upgrade, among the approved manifests by name."""
    ahead = [
        Scheduled(name, manifest) for name, manifest in approved.items() if manifest.rules > in_force.version
    ]
    return min(
        ahead, key=lambda each: (each.manifest.at_height, -each.manifest.rules, each.name), default=None
    )


def supports(manifest: Manifest) -> bool:
    return manifest.rules in VERSIONS and VERSIONS[manifest.rules].contracts_hash == manifest.built_ins


def rules_of(manifest: Manifest, height: int) -> Rules:
    """The rules for the activating block at `height`."""
    if not supports(manifest):
        fact = f"the admins have moved this chain to rules {manifest.rules} from block {height}"
        raise _unknown(fact, manifest.release)
    return VERSIONS[manifest.rules]


def activate(state: Draft, height: int, before: Rules, after: Rules) -> Event:
    """The activating block does this first, and runs all the rest under the new rules."""
    state.writes[slots.RULES] = pack([*changes(state.get), Change(height, after.version, after.release)])
    return Event(HOST, RULES_CHANGED, {"from": before.version, "to": after.version})


def _unknown(fact: str, release: str) -> Halt:
    return Halt(
        "unknown_rules",
        f"{fact}, which this release does not have (it runs rules 1 to {NEWEST.version}). "
        f"Install keptword {release} and start the node again; nothing is lost",
    )
