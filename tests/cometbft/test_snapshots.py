"""State sync on a chain that real validators signed, with the chunks passed by hand so that they can lie."""

import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.engines.cometbft import check_seal, restore, snapshots
from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.history import History
from keptword.engines.cometbft.home import TrustRoot
from keptword.engines.cometbft.restore import Restorer
from keptword.engines.cometbft.schema import Applied, Offer
from keptword.engines.cometbft.snapshots import Snapshots
from keptword.errors import Halt
from keptword.ledger.layout import BLOCK, at_height
from keptword.protocol.encoding import pack, unpack
from tests.cometbft.support import copy_of, idle_node, request, run

SLICE_BYTES = 3000


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    """So that some blocks span several chunks, and some chunks several blocks."""
    monkeypatch.setattr(snapshots, "SLICE_BYTES", SLICE_BYTES)
    monkeypatch.setattr(restore, "SLICE_BYTES", SLICE_BYTES)


class Source:
    def __init__(self, ledger):
        self.ledger, server = ledger, Snapshots(ledger, History(ledger))
        (self.snapshot,) = run(server.list_snapshots(request("list_snapshots")))["snapshots"]
        self.block = ledger.archive.block(self.snapshot["height"])
        asked = {"height": self.block.height, "format": self.snapshot["format"]}
        replies = [
            run(server.load_snapshot_chunk(request("load_snapshot_chunk", **asked, chunk=index)))
            for index in range(self.snapshot["chunks"] + 1)
        ]
        assert replies.pop() == {}
        self.chunks = [reply["chunk"] for reply in replies]


class Joiner:
    def __init__(self, source, store=None):
        self.source, node = source, idle_node(source.ledger.genesis, store=store)
        self.ledger, self.application = node.ledger, Application(node)
        self.application.height = 0
        self.restorer = Restorer(self.ledger, self.application, History(self.ledger))
        self.restorer.trust_root = TrustRoot(source.block.height, source.block.hash, ("server:1",))

    def offer(self, app_hash=None, **changes):
        fields = {
            "snapshot": self.source.snapshot | changes,
            "app_hash": app_hash or self.source.block.summary.app_hash,
        }
        return run(self.restorer.offer_snapshot(request("offer_snapshot", **fields)))["result"]

    def sync(self, chunks, **offered):
        """The first reply that is not an acceptance."""
        assert self.offer(**offered) == Offer.ACCEPT
        for index, chunk in enumerate(chunks):
            asked = request("apply_snapshot_chunk", index=index, chunk=chunk, sender=f"peer{index}")
            reply = run(self.restorer.apply_snapshot_chunk(asked))
            if reply["result"] != Applied.ACCEPT:
                return reply
        return None

    def assert_true_prefix(self):
        ours, theirs = self.ledger.archive, self.source.ledger.archive
        for height in range(self.ledger.tip.height + 1):
            for part in ("block", "txs", "results", "writes"):
                assert getattr(ours, part)(height) == getattr(theirs, part)(height)
            check_seal(self.ledger, height)

    def assert_whole(self):
        self.assert_true_prefix()
        assert self.application.height == self.ledger.tip.height == self.source.block.height


@pytest.fixture
def source(recorded):
    return Source(recorded[0].ledger)


def rewritten(chunk, change):
    return zlib.compress(pack(change(*unpack(zlib.decompress(chunk)))))


def test_a_joiner_mixes_the_chunks_of_two_peers_and_can_serve_them_again(recorded, source):
    other = Source(recorded[2].ledger)
    assert other.snapshot == source.snapshot and len(source.chunks) > 5
    joiner = Joiner(source)
    assert (
        joiner.sync(
            [pair[index % 2] for index, pair in enumerate(zip(source.chunks, other.chunks, strict=True))]
        )
        is None
    )
    joiner.assert_whole()
    changes = joiner.ledger.archive.validator_changes()[1:]
    assert [check_seal(joiner.ledger, height) for height, _ in changes] == [True, True]
    history, original = History(joiner.ledger), History(source.ledger)
    assert history.entry(history.height).end == original.entry(history.height).end


def test_a_crash_after_any_chunk_leaves_a_true_prefix_from_which_the_sync_resumes(source):
    heights = set()
    for count in range(len(source.chunks) + 1):
        joiner = Joiner(source)
        assert joiner.sync(source.chunks[:count]) is None
        joiner.assert_true_prefix()
        heights.add(joiner.ledger.tip.height)
        restarted = Joiner(source, joiner.ledger.store)
        assert restarted.sync(source.chunks) is None
        restarted.assert_whole()
    assert len(heights) > 3


def test_signed_headers_that_a_crash_lost_come_back_with_the_snapshot(source):
    ledger = copy_of(source.ledger)
    ledger.store.write({key: None for key, _ in [*ledger.store.scan(b"~", b"\xff")][3:]})
    assert not check_seal(ledger, source.block.height)
    joiner = Joiner(source, ledger.store)
    assert joiner.sync(source.chunks) is None
    assert check_seal(ledger, source.block.height) and joiner.application.height == source.block.height


def test_no_changed_byte_is_ever_stored(source):
    @settings(derandomize=True, deadline=None, max_examples=60)
    @given(st.integers(0, len(source.chunks) - 1), st.integers(0, SLICE_BYTES), st.integers(1, 255))
    def check(index, offset, mask):
        def flip(piece, anchors):
            piece = bytearray(piece)
            piece[offset % len(piece)] ^= mask
            return [bytes(piece), anchors]

        chunks, joiner = [*source.chunks], Joiner(source)
        chunks[index] = rewritten(chunks[index], flip)
        reply = joiner.sync(chunks)
        assert reply["result"] == Applied.RETRY_SNAPSHOT
        assert index in reply["refetch_chunks"] and f"peer{index}" in reply["reject_senders"]
        joiner.assert_true_prefix()
        assert joiner.application.height == 0
        assert joiner.sync(source.chunks) is None
        joiner.assert_whole()

    check()


@pytest.mark.parametrize("lie", ["last hash", "empty block's hash", "empty block's time"])
def test_what_a_blocks_own_summary_does_not_cover_is_checked_too(source, lie):
    ledger = copy_of(source.ledger)
    empty = next(
        block for height in range(1, source.block.height) if (block := ledger.archive.block(height)).empty
    )
    false = {
        "last hash": source.block._replace(hash=bytes(32)),
        "empty block's hash": empty._replace(hash=bytes(32)),
        "empty block's time": empty._replace(time_ms=empty.time_ms - 1),
    }[lie]
    ledger.store.write({at_height(BLOCK, false.height): false.encode()})
    joiner = Joiner(source)
    assert joiner.sync(Source(ledger).chunks)["result"] == Applied.RETRY_SNAPSHOT
    assert joiner.ledger.tip.height < false.height


@pytest.mark.parametrize(
    "spoil",
    [
        lambda chunk: b"not zlib",
        lambda chunk: zlib.compress(bytes(restore.MAX_CHUNK_BYTES + 1), 1),
        lambda chunk: rewritten(chunk, lambda piece, anchors: [piece, [None] * len(anchors)]),
        lambda chunk: rewritten(chunk, lambda piece, anchors: [piece, [b"{}"] * len(anchors)]),
        lambda chunk: rewritten(chunk, lambda piece, anchors: [piece, []]),
        lambda chunk: rewritten(chunk, lambda piece, anchors: [piece[:10], anchors]),
    ],
)
def test_nothing_is_stored_from_chunks_without_signatures(source, spoil):
    joiner = Joiner(source)
    assert joiner.sync(map(spoil, source.chunks))["result"] == Applied.RETRY_SNAPSHOT
    assert joiner.ledger.tip.height == 0


def test_a_snapshot_must_end_at_the_app_hash_that_cometbft_verified(source):
    joiner = Joiner(source)
    assert joiner.sync(source.chunks, app_hash=bytes(32))["result"] == Applied.RETRY_SNAPSHOT
    assert joiner.application.height == 0


def test_a_false_trust_root_stops_the_node_before_cometbft_acts_on_it(source):
    joiner = Joiner(source)
    joiner.restorer.trust_root = joiner.restorer.trust_root._replace(hash=bytes(32))
    with pytest.raises(Halt, match="server:1 lied"):
        joiner.sync(source.chunks)


def test_an_unknown_format_or_a_snapshot_below_the_trust_root_is_declined(source):
    assert Joiner(source).offer(format=2) == Offer.REJECT_FORMAT
    assert Joiner(source).offer(height=source.block.height - 1) == Offer.REJECT
