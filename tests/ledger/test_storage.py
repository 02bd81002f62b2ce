import gc
import random
from itertools import product

import pytest
import zstandard

from keptword.errors import Halt, Refusal
from keptword.ledger import body, layout
from keptword.ledger.archive import Archive
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.rebuild import rebuild
from keptword.ledger.receipts import events_after
from keptword.ledger.store import MemoryStore
from keptword.protocol.encoding import pack
from keptword.protocol.tx import id_of
from keptword.testing import dev_genesis
from tests.market import DAY, Market


def traded(store=None):
    market, rng = Market(store), random.Random(4)
    for _ in range(30):
        order = market.accepted(price=rng.randint(1, 60_000), carried=rng.random() < 0.5)
        if rng.random() < 0.7:
            market.step("buyer", "confirm", order)
        market.advance(rng.randint(0, 5 * DAY))
    market.block()
    return market


def contents(store):
    return dict(store.scan(b"", b"\xff"))


def test_both_stores_end_up_the_same(tmp_path):
    assert contents(traded(LevelStore(tmp_path)).ledger.store) == contents(traded().ledger.store)


def test_every_range_scans_the_same_in_both_stores_and_directions(tmp_path):
    stores, bounds = (LevelStore(tmp_path), MemoryStore()), [bytes([letter]) for letter in b"abcdefgh"]
    for store in stores:
        store.write({b"b": b"1", b"c": b"2", b"f": b"3", b"g": b"4"}, {b"g": None})
    for start, stop, reverse, store in product(bounds, bounds, (False, True), stores):
        expected = sorted((key for key in (b"b", b"c", b"f") if start <= key < stop), reverse=reverse)
        assert [key for key, _ in store.scan(start, stop, reverse)] == expected


def test_a_value_that_looks_compressed_comes_back_as_it_was(tmp_path):
    store, values = LevelStore(tmp_path), {b"a": zstandard.compress(b"inner"), b"b": b"x" * 9000, b"c": b""}
    store.write(values)
    assert {key: store.get(key) for key in values} == contents(store) == dict(store.snapshot()) == values


def test_segments_epochs_and_history_agree():
    market = traded()
    reader, seller = market.ledger.reputation, market.seller.address
    for band in (None, 0, 1, 2, 3):
        marks, cursor = reader.history(seller, "seller", band=band, limit=4)
        while cursor:
            more, cursor = reader.history(seller, "seller", band=band, after_cursor=cursor, limit=4)
            marks += more
        by_epoch = [epoch.counts(band=band) for epoch in reader.epochs(seller, "seller")]
        expected = market.counts(market.seller, band=band)
        assert (len(marks), sum(mark["kept"] for mark in marks)) == expected > (0, 0)
        assert tuple(map(sum, zip(*by_epoch, strict=True))) == expected


def test_the_event_log_pages_without_gap_or_repeat():
    ledger = traded().ledger
    whole, end, _ = events_after(ledger.archive, ledger.tip.height, None, 10_000)
    paged, cursor, done = [], None, False
    while not done:
        page, cursor, done = events_after(ledger.archive, ledger.tip.height, cursor, 7)
        paged += page
    assert (paged, cursor) == (whole, end)
    assert events_after(ledger.archive, ledger.tip.height, end, 7) == ([], end, True)


def test_projections_fold_again_to_the_same_and_an_interrupted_rebuild_starts_again():
    store = traded().ledger.store
    before = contents(store)
    store.write({b"zlstray": b"x"})

    def interrupt(height, last):
        if height == last // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rebuild(store, dev_genesis(), interrupt)
    assert contents(store) != before
    Ledger(dev_genesis(), store)
    assert contents(store) == before
    rebuild(store, dev_genesis())
    assert contents(store) == before


def test_blocks_restore_without_running_but_not_if_altered():
    source, copy = traded().ledger, Ledger(dev_genesis(), MemoryStore())
    archive = source.archive
    for height in range(1, source.tip.height + 1):
        parts = [archive.block(height), archive.txs(height), archive.results(height), archive.writes(height)]
        if not parts[0].empty:
            for index, forged in [
                (1, parts[1][1:]),
                (2, parts[2][1:]),
                (2, [b"\x01"]),
                *[(2, [pack([None, None, 0, 0, []])] * 70_000)] * (height == 1),
                (3, pack({b"xfees": b"\x05"})),
            ]:
                with pytest.raises(Refusal):
                    copy.restore(*parts[:index], forged, *parts[index + 1 :])
        copy.restore(*parts)
    assert contents(copy.store) == contents(source.store)


def test_blocks_leave_nothing_for_the_cycle_collector():
    """A node collects seldom, so whatever a cycle holds would pile up."""
    market = traded()
    gc.collect()
    gc.disable()
    try:
        market.step("buyer", "confirm", market.accepted())
        market.accepted()
        assert market.error("buyer", "confirm", order="none") == "no_open_order"
        market.advance(100 * DAY)
        assert gc.collect() == 0
    finally:
        gc.enable()


def test_an_empty_block_keeps_the_app_hash(chain):
    before = chain.ledger.tip
    assert chain.block().empty
    assert (chain.ledger.tip.height, chain.ledger.tip.app_hash) == (before.height + 1, before.app_hash)


def test_the_wrong_database_is_refused_by_name(tmp_path):
    store = traded(LevelStore(tmp_path)).ledger.store
    with pytest.raises(Refusal, match="another process has"):
        LevelStore(tmp_path)
    with pytest.raises(Refusal, match="another chain"):
        Ledger(dev_genesis(fee_bps=1), store)
    store.write({layout.META: pack([layout.FORMAT + 1, "something new"])})
    with pytest.raises(Refusal, match="upgrade keptword"):
        Ledger(dev_genesis(), store)


@pytest.mark.parametrize("victim", ["*.ldb", "MANIFEST-*", "CURRENT"])
@pytest.mark.parametrize("damage", ["flip", "cut", "delete"])
def test_damage_halts_rather_than_giving_wrong_data(tmp_path, victim, damage):
    traded(LevelStore(tmp_path)).ledger.store.close()
    LevelStore(tmp_path).close()
    [path] = tmp_path.glob(victim)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.unlink() if damage == "delete" else path.write_bytes(data if damage == "flip" else data[:9])
    with pytest.raises(Halt, match="restore a backup"):
        contents(LevelStore(tmp_path))


@pytest.mark.parametrize("limit", [1, 2, 7])
def test_pages_may_end_within_a_block(limit):
    market, orders = Market(), []
    for _ in range(2):
        opens = [market.sign(market.buyer, "escrow", "open", **market.terms()) for _ in range(5)]
        orders += [receipt["id"] for receipt in market.send(opens)]
    for key, method in ((market.seller, "accept"), (market.buyer, "confirm")):
        for half in (orders[:4], orders[4:]):
            market.send([market.sign(key, "escrow", method, order=order) for order in half])

    def oldest_first(read, *whose):
        rows, cursor = read(*whose, limit=limit)
        while cursor:
            more, cursor = read(*whose, after_cursor=cursor, limit=limit)
            rows += more
        return rows[::-1]

    ledger, whose = market.ledger, (market.seller.address, "seller")
    assert [order.hex() for order in oldest_first(ledger.orders.find, *whose)] == orders
    assert [mark["order"] for mark in oldest_first(ledger.reputation.history, *whose)] == orders


def test_an_arbiter_who_joins_two_orders_of_one_block_at_different_times_lists_both():
    market = Market()
    deputy = market.member("deputy", "arbiter")
    opens = [market.sign(market.buyer, "escrow", "open", **market.terms()) for _ in range(3)]
    first, _, last = (receipt["id"] for receipt in market.send(opens))
    for order in (last, first):
        market.step("seller", "accept", order)
        for role in ("buyer", "seller"):
            market.step(role, "name_arbiter", order, arbiter=deputy.address)
    assert [order.hex() for order in market.ledger.orders.find(deputy.address)[0]] == [last, first]


@pytest.mark.parametrize("with_timer", [False, True])
def test_reading_one_result_works_out_no_other_transactions_id(monkeypatch, with_timer):
    market = Market()
    market.open(accept_by=market.now + (10 if with_timer else 1000))
    txs = [market.sign(market.buyer, "escrow", "open", **market.terms()) for _ in range(4)]
    txs.insert(2, market.sign(market.admin, "clock", "advance", seconds=20))
    outcome = market.block(txs)
    results, hashed = outcome.run.results, []
    assert len(results) == len(txs) + with_timer
    monkeypatch.setattr(body, "id_of", lambda raw: hashed.append(raw) or id_of(raw))
    for index, result in enumerate(results):
        assert Archive(market.ledger.store).result(outcome.height, index) == result
    assert hashed == [tx.raw for tx in txs]
    archive = Archive(market.ledger.store)
    assert archive.results(outcome.height) == outcome.run.leaves
    assert archive.result(outcome.height, len(results) - 1) == results[-1]
