import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.engines.embedded import catchup, link, transport
from keptword.engines.embedded.messages import (
    Address,
    Addresses,
    Blocks,
    Fetch,
    SealedBlock,
    Status,
    Txs,
    Votes,
    decode_message,
    encode_message,
)
from keptword.errors import Refusal
from keptword.protocol.certificate import NIL, PRECOMMIT, PREVOTE, Certificate, Seal, Signature, hash_txs
from keptword.protocol.encoding import pack
from tests.embedded.cluster import admin_tx, mint, until
from tests.embedded.mock_peer import mock_peer

BLOCKS = 12


@pytest.fixture(autouse=True)
def mock_peers_need_no_heartbeat(monkeypatch):
    monkeypatch.setattr(transport, "SILENCE_S", 3600)


@pytest.fixture
async def laggard(cluster_of, monkeypatch):
    """An observer at height 0 of a longer chain, linked to nobody, where a range is a single block."""
    monkeypatch.setattr(catchup, "RANGE_BYTES", 1)
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[3].stop()
    laggard = await cluster.start("watch", peers=[])
    await members[0].send(admin_tx("members", "add_observer", key=laggard.key.address, name="watch"))
    while members[0].height < BLOCKS:
        await members[0].send(mint())
    laggard.cluster = cluster
    return laggard


def stall(peer, block, raws):
    return None


def sign_alone(peer, block, raws):
    header = Seal.decode(block.seal).header._replace(txs_hash=hash_txs([]))
    signature = Signature(peer.key.public, peer.vote(PRECOMMIT, header.height, 0, header.hash).signature)
    return SealedBlock(Seal(header, Certificate(0, (signature,) * 3)).encode(), ())


def swap_transactions(peer, block, raws):
    return SealedBlock(block.seal, (mint().raw,))


def garble_the_seal(peer, block, raws):
    return SealedBlock(block.seal[:-9], raws)


@pytest.mark.parametrize("answer", [stall, sign_alone, swap_transactions, garble_the_seal])
async def test_a_peer_that_claims_a_huge_height_does_not_hold_up_syncing(laggard, answer):
    cluster = laggard.cluster
    archive = cluster.members["node0"].node.ledger.archive
    async with mock_peer("node3", laggard) as liar:

        def serve(message):
            if isinstance(message, Fetch) and (block := archive.block(message.first)):
                sealed = answer(liar, block, tuple(archive.txs(message.first)))
                if sealed:
                    liar.say(Blocks(message.first, (sealed,)))

        liar.on_message = serve
        liar.claim(2**60)
        await until(lambda: liar.of_kind(Fetch))
        assert laggard.engine.not_ready.code == "not_admitted"
        if answer is not stall:
            await until(liar.task.done)
        assert laggard.height == 0
        await cluster.members["node1"].stop()
        await cluster.start("node1", peers=[laggard.url])
        await cluster.converge()
        assert len(liar.of_kind(Fetch)) < BLOCKS / 2


async def test_double_votes_are_evidence_and_there_is_a_bound_to_it(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[3].stop()
    async with mock_peer("node3", members[0]) as liar:
        for round in range(20):
            liar.say(Votes(1, tuple(liar.vote(PREVOTE, 1, round, bytes([n]) * 32) for n in range(5))))
        await members[0].send(mint())
        evidence = await until(lambda: members[0].health["evidence"])
    assert len(evidence) == 4
    assert (evidence[0]["key"], evidence[0]["kind"], evidence[0]["height"]) == (
        liar.key.address,
        "prevote",
        1,
    )
    assert [vote["block_hash"] for vote in evidence[0]["votes"]] == ["00" * 32, "01" * 32]


@pytest.mark.parametrize(
    "lie",
    [
        lambda peer, other: encode_message(Votes(1, (peer.vote(PREVOTE, 1, 0, NIL)._replace(key=other),))),
        lambda peer, other: encode_message(Addresses((Address(other, "http://127.0.0.1:1", 1, bytes(64)),))),
        lambda peer, other: encode_message(Txs(b"", 0, 0, 0, ((b"x",) * 600,) * 2)),
        lambda peer, other: b"\x00" + pack(["high", True, True, b""]),
        lambda peer, other: b"\xff",
        lambda peer, other: b"",
    ],
    ids=["forged vote", "forged address", "too many transactions", "wrong type", "unknown kind", "empty"],
)
async def test_a_validator_that_breaks_the_protocol_is_shut_out_and_the_chain_goes_on(cluster_of, lie):
    members = await cluster_of(4).start_all()
    await members[3].stop()
    async with mock_peer("node3", members[0]) as liar:
        liar.link.send(lie(liar, members[1].key.public))
        await until(liar.task.done)
    with pytest.raises(Exception, match="403"):
        async with mock_peer("node3", members[0]):
            pass
    await members[0].send(mint())


async def test_a_flood_of_well_signed_votes_does_not_keep_blocks_waiting(cluster_of, monkeypatch):
    members = await cluster_of(4).start_all()
    await members[3].stop()
    marker = mint()
    async with mock_peer("node3", members[0]) as liar:
        # Each is for a later round than the last, so each costs a signature check.
        votes = [liar.vote(PREVOTE, 1, round, NIL) for round in range(2, 5002)]
        monkeypatch.setattr(link, "LOOP_SHARE", 0.1)
        for first in range(0, len(votes), 250):
            liar.say(Votes(1, tuple(votes[first : first + 250])))
        liar.say(Txs(b"", 0, 0, 0, ((marker.raw,),)))
        await members[0].send(mint())
        assert members[0].node.mempool.get(marker.id) is members[0].node.receipt(marker.id) is None
        await members[0].final(marker)


async def test_forged_transactions_from_a_peer_never_enter_the_mempool(cluster_of):
    members = await cluster_of(4).start_all()
    await members[3].stop()
    forged, sound = mint(), mint()
    async with mock_peer("node3", members[0]) as liar:
        liar.say(Txs(b"", 0, 0, 0, ((forged.raw[:-64] + bytes(64), b"junk", sound.raw),)))
        await members[0].final(sound)
    assert members[0].node.receipt(forged.id) is None


async def test_a_batch_that_overtakes_a_lost_one_waits_for_it(cluster_of):
    members = await cluster_of(4).start_all()
    await members[3].stop()
    await members[2].stop()
    first, second, marker = mint(), mint(), mint()
    async with mock_peer("node3", members[0]) as peer:
        peer.say(Txs(b"stream", 1, 2, 0, ((second.raw,),)))
        peer.say(Txs(b"", 0, 0, 0, ((marker.raw,),)))
        peer.say(Txs(b"stream", 0, 2, 0, ((first.raw,), (second.raw,))))
        await until(lambda: len(members[0].node.mempool) == 3)
    assert [tx.id for tx in members[0].node.mempool] == [marker.id, first.id, second.id]


async def test_a_peer_that_stops_reading_is_dropped_rather_than_queued_for(cluster_of):
    members = await cluster_of(4).start_all()
    await members[3].stop()
    async with mock_peer("node3", members[0]) as peer:
        await until(lambda: peer.of_kind(Status))
        for _ in range(5):
            peer.link.send(bytes(4 * 1024 * 1024))
        assert await asyncio.wait_for(peer.task, 30) == "it does not read what we send"


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2**64 - 1) | st.binary(max_size=3) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=6),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 11), VALUES.map(pack) | st.binary(max_size=40))
def test_any_bytes_are_a_message_or_a_refusal(tag, body):
    try:
        message = decode_message(bytes([tag]) + body)
    except Refusal as refusal:
        assert refusal.code == "malformed"
    else:
        assert decode_message(encode_message(message)) == message
