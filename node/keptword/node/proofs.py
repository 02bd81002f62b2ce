"""Builds the proofs that `keptword.client.proofs` checks. docs/proofs.md defines their form.

Each proof is read from one committed state before anything is awaited, so a new block cannot split it.
"""

from base64 import b64encode
from itertools import islice
from typing import Any

from keptword.errors import Halt, Refusal
from keptword.ledger.archive import StoredBlock
from keptword.ledger.body import tx_indexes
from keptword.ledger.ledger import Ledger
from keptword.node.node import Node
from keptword.protocol import merkle
from keptword.protocol.names import is_address
from keptword.protocol.proof import FORMAT, MAX_EPOCHS, MAX_VALIDATOR_CHANGES
from keptword.protocol.summary import Summary
from keptword.rules.standing import address_key, name_key, standing_key
from keptword.rules.supplement import supplement_key


async def reputation_proof(node: Node, account: str, role: str, epochs: bool = False) -> dict[str, Any]:
    """An account's standing in one role, or that nobody has this name, address or key."""
    summary = node.ledger.tip.summary
    claim = _standing(node.ledger, account, role, epochs)
    try:
        return await _vouched(node, "reputation", summary, claim)
    except Refusal:
        # Nobody ever signs height 0 if the first block changes the state.
        if summary.height > 0 or node.ledger.tip.summary.height == 0:
            raise
    return await reputation_proof(node, account, role, epochs)


async def receipt_proof(node: Node, tx_id: bytes) -> dict[str, Any]:
    """A final transaction and its result."""
    archive = node.ledger.archive
    position = archive.locate(tx_id)
    if position is None:
        raise Refusal("unknown_tx", f"transaction {tx_id.hex()} is not final here, so it cannot be proved")
    height, index = position
    block, leaves = _block(node.ledger, height), archive.results(height)
    claim = {
        "tx": _text(archive.txs(height)[tx_indexes(leaves).index(index)]),
        "result": _text(leaves[index]),
        "index": index,
        "size": len(leaves),
        "path": [*map(_text, merkle.inclusion_path(leaves, index))],
    }
    return await _vouched(node, "receipt", block.summary, claim)


def _standing(ledger: Ledger, account: str, role: str, with_epochs: bool) -> dict[str, Any]:
    def path(key: bytes) -> list[str]:
        return [*map(_text, ledger.reputation.prove(key))]

    claim: dict[str, Any] = {"account": account, "role": role}
    member = ledger.directory.member(account)
    if member is None:
        key = address_key(account) if is_address(account) else name_key(account)
        return claim | {"member": None, "absence_path": path(key)}
    address, name = member["address"], member["name"]
    if account not in (address, name):
        claim["key_path"] = path(address_key(account))
    leaf = ledger.reputation.leaf(address, role)
    supplement = ledger.reputation.supplement_leaf(address, role)
    if imported := ledger.reputation.imported_record(address, role):
        claim["imported"] = _text(imported)
    # The newest epoch is part of the leaf.
    closed = islice(ledger.reputation.epochs(address, role), 1, MAX_EPOCHS + 1) if with_epochs else ()
    return claim | {
        "member": {"address": address, "name": name},
        "name_path": path(name_key(name)),
        "standing": None if leaf is None else _text(leaf),
        "standing_path": path(standing_key(address, role)),
        "supplement": None if supplement is None else _text(supplement),
        "supplement_path": path(supplement_key(address, role)),
        "epochs": [_text(epoch.encode()) for epoch in closed],
    }


async def _vouched(node: Node, kind: str, summary: Summary, claim: dict[str, Any]) -> dict[str, Any]:
    """Add the signatures that lead from the genesis to `summary`."""
    ledger = node.ledger
    changes = [change for change in ledger.archive.validator_changes() if 0 < change[0] < summary.height]
    if len(changes) > MAX_VALIDATOR_CHANGES:
        raise Refusal("proof_too_large", f"the validators have changed over {MAX_VALIDATOR_CHANGES} times")
    return {
        "format": FORMAT,
        "kind": kind,
        "chain_id": ledger.genesis.chain_id,
        **claim,
        **await _signed(node, summary),
        "validator_changes": [
            {"validators": [*map(list, validators)], **await _signed(node, _block(ledger, height).summary)}
            for height, validators in changes
        ],
    }


async def _signed(node: Node, summary: Summary) -> dict[str, Any]:
    return {"summary": _text(summary.encode()), "anchor": await node.engine.anchor(summary.height)}


def _block(ledger: Ledger, height: int) -> StoredBlock:
    block = ledger.archive.block(height)
    if block is None:
        raise Halt("database_damaged", f"the database has lost block {height}; restore a backup")
    return block


def _text(data: bytes) -> str:
    return b64encode(data).decode()
