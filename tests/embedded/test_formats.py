"""What is signed and stored, rebuilt from docs/consensus.md alone. Running chains depend on these bytes."""

from hashlib import sha256

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from tests.embedded.cluster import mint


async def test_a_seal_can_be_checked_with_only_msgpack_and_ed25519(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[0].send(tx := mint())
    archive, genesis = members[0].node.ledger.archive, cluster.genesis
    block = archive.block(archive.locate(tx.id)[0])

    version, header, (round, signatures) = msgpack.unpackb(block.seal)
    txs_hash = sha256(msgpack.packb([tx.raw])).digest()
    assert version == 1
    assert header == [
        genesis.hash,
        block.height,
        block.parent_hash,
        block.time_ms,
        txs_hash,
        block.summary.app_hash,
    ]
    assert block.hash == sha256(b"keptword/header/1\n" + msgpack.packb(header)).digest()
    vote = b"keptword/vote/1\n" + msgpack.packb(["test", genesis.hash, 2, block.height, round, block.hash])
    assert len(signatures) >= 3
    for key, signature in signatures:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, vote)
