"""What follows from a block is written some blocks later. No reader can tell, and no crash loses it."""

import random
import shutil
from concurrent.futures import Future
from contextlib import closing

import pytest

from keptword.errors import Halt
from keptword.ledger import layout, leveldb
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.store import MemoryStore
from keptword.operator.audit import AuditFailure, audit
from keptword.operator.home import Home
from keptword.operator.offline import rebuild_projections
from keptword.projections.position import EDITION, FOLDED_UP_TO
from keptword.protocol.encoding import pack, unpack
from keptword.rules.tally import TRIE
from keptword.testing import Chain, dev_genesis
from tests.ledger.test_storage import contents
from tests.market import DAY, Market


@pytest.fixture(autouse=True)
def five_blocks_may_wait(monkeypatch):
    monkeypatch.setattr(leveldb, "BEHIND_BYTES", 5 * leveldb.BLOCK_OVERHEAD_BYTES)


def killed(store, folder):
    """The files as `kill -9` would leave them now."""
    return shutil.copytree(store.path, folder)


def stored_tip(store):
    return unpack(store.get(layout.TIP))[0]


@pytest.mark.parametrize("seed", range(5))
def test_readers_see_every_write_at_once(tmp_path, seed):
    rng, keys = random.Random(seed), [bytes([letter]) for letter in b"abcdefgh"]
    model = MemoryStore()
    with closing(LevelStore(tmp_path)) as store:
        for height in range(200):
            changes = {key: rng.choice([None, b"", rng.randbytes(3)]) for key in rng.sample(keys, 2)}
            is_block = rng.random() < 0.9
            for each in (model, store):
                each.append(height, {}, changes) if is_block else each.write(changes, sync=False)
            assert [*map(store.get, keys)] == [*map(model.get, keys)]
            if rng.random() < 0.05:
                assert contents(store) == contents(model)
    with closing(LevelStore(tmp_path)) as store:
        assert contents(store) == contents(model)


@pytest.mark.parametrize("rules", [1, 2])
def test_a_crash_after_any_block_loses_nothing(tmp_path, rules):
    with closing(LevelStore(tmp_path / "live")) as live:
        markets, lags = [Market(store, rules=rules) for store in (live, None)], set()
        for turn in range(14):
            for market in markets:
                if turn == 6 and rules == 1:
                    market.upgrade()
                elif turn == 11:
                    market.advance(30 * DAY)
                elif turn % 3:
                    market.step("buyer", "confirm", market.accepted())
                else:
                    market.accepted()
                    market.error("buyer", "confirm", order="none")
                    market.block()
            model = markets[1].ledger
            with closing(LevelStore(killed(live, tmp_path / str(turn)))) as store:
                lags.add(model.tip.height - stored_tip(store))
                assert Ledger(model.genesis, store).tip == model.tip
                assert contents(store) == contents(model.store)
    assert 2 < max(lags) <= 5


def test_no_batch_of_derived_entries_is_left_unsynced(tmp_path, monkeypatch):
    """A later sync need not cover it, so a power cut could take it and leave the next one."""
    with closing(LevelStore(tmp_path)) as store:
        chain, make_batch, syncs = Chain(dev_genesis(), store), store._batch, []

        def noting_batch(changes, sync):
            if any(layout.TIP in part for part in changes):
                syncs.append(sync)
            return make_batch(changes, sync)

        monkeypatch.setattr(store, "_batch", noting_batch)
        for _ in range(6):
            chain.block()
        contents(store)
        chain.block()
    # They were written by the thread, before the scan, and on closing.
    assert syncs == [True, True, True]


def lagging(tmp_path):
    """A database whose last two blocks are only in the log of blocks."""
    with closing(LevelStore(tmp_path / "live")) as live:
        chain = Chain(dev_genesis(), live)
        contents(live)
        chain.member("one", "buyer")
        chain.member("two", "buyer")
        return killed(live, tmp_path / "home/data/ledger")


def test_a_damaged_block_beyond_the_tip_halts_the_node(tmp_path):
    with closing(LevelStore(lagging(tmp_path))) as store:
        first, second = (layout.at_height(layout.BODY, height) for height in (1, 2))
        for damaged in (store.get(first), b"\x93\x01", None):
            store.write({second: damaged})
            with pytest.raises(Halt, match=r"block 2 is damaged.*restore a backup"):
                Ledger(dev_genesis(), store)


def test_an_audit_covers_the_blocks_beyond_the_tip(tmp_path):
    lagging(tmp_path)
    (tmp_path / "home/genesis.json").write_text(dev_genesis().to_json())
    # These blocks have no seal, so an audit that reaches them fails.
    with pytest.raises(AuditFailure, match="first bad height is 1"):
        audit(tmp_path / "home")


def test_a_killed_nodes_projections_are_folded_again_before_its_last_blocks_build_on_them(tmp_path):
    folder, model = lagging(tmp_path), Chain(dev_genesis())
    for name in ("one", "two"):
        model.member(name, "buyer")
    with closing(LevelStore(folder)) as store:
        store.write({TRIE: None})
    with closing(LevelStore(shutil.copytree(folder, tmp_path / "updated"))) as store:
        store.write({FOLDED_UP_TO: pack([0, EDITION - 1])})
        assert Ledger(dev_genesis(), store).tip == model.ledger.tip
    (tmp_path / "home/genesis.json").write_text(dev_genesis().to_json())
    assert rebuild_projections(Home(tmp_path / "home")) == 2
    with closing(LevelStore(folder)) as store:
        assert contents(store) == contents(model.ledger.store)


def test_no_block_is_stored_after_the_thread_has_failed(tmp_path, monkeypatch):
    failed = Future()
    failed.set_exception(OSError("No space left on device"))
    with closing(LevelStore(tmp_path)) as store:
        monkeypatch.setattr(store._writer, "submit", lambda write: failed)
        chain = Chain(dev_genesis(), store)
        contents(store)
        for _ in range(5):
            chain.block()
        for _ in range(2):
            with pytest.raises(Halt, match=r"disk .* is full"):
                chain.block()
    with closing(LevelStore(tmp_path)) as store:
        assert Ledger(dev_genesis(), store).tip == chain.ledger.tip
