"""LevelDB takes a record whose length points past the end of its log for a torn write, and drops the rest."""

import shutil
from contextlib import closing

import pytest

from keptword import Client, load_key
from keptword.errors import Halt, Refusal
from keptword.ledger import layout
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.operator.backup import backup, restore
from keptword.protocol.encoding import pack
from keptword.testing import dev_genesis
from tests.operator.test_run import entries, last_words, make_home, running

PAGE_BYTES, HEADER_BYTES = 32_768, 7


def records(log):
    """The offset of each record's header in the log's last page: a checksum, two bytes of length, and a type."""
    data = log.read_bytes()
    at = (len(data) - 1) // PAGE_BYTES * PAGE_BYTES
    while at + HEADER_BYTES <= len(data):
        yield at
        at += HEADER_BYTES + int.from_bytes(data[at + 4 : at + 6], "little")


def flip(path, offset, bit):
    data = bytearray(path.read_bytes())
    data[offset + bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)


def store_heights(folder, heights, sync=True):
    with closing(LevelStore(folder)) as store:
        for height in heights:
            block = {layout.at_height(layout.BLOCK, height): b"a block"}
            store.append(height, block) if sync else store.write(block, sync=False)


def reopened(folder):
    """The tip, and the highest block that was acknowledged."""
    with closing(LevelStore(folder)) as store:
        return len([*store.snapshot()]) - 1, store.acknowledged_height


def test_no_flipped_bit_in_a_records_length_loses_a_block_unnoticed(tmp_path):
    store_heights(tmp_path / "whole", range(3))
    [log] = (tmp_path / "whole").glob("*.log")
    unseen_by_leveldb = 0
    for at in records(log):
        for bit in range(16):
            folder = shutil.copytree(log.parent, tmp_path / f"{at}-{bit}")
            flip(folder / log.name, at + 4, bit)
            damaged = (folder / log.name).read_bytes()
            try:
                tip, acknowledged = reopened(folder)
            except Halt as halt:
                assert halt.code == "database_damaged"
                continue
            unseen_by_leveldb += 1
            assert tip < acknowledged == 2
            assert reopened(folder) == (tip, 2)
            assert (folder / log.name).with_suffix(".kept").read_bytes() == damaged
    assert unseen_by_leveldb


def test_the_mark_never_claims_more_than_was_synced_and_survives_its_own_damage(tmp_path):
    store_heights(tmp_path, [0, 1])
    older = (tmp_path / "HEIGHT").read_bytes()
    store_heights(tmp_path, [2], sync=False)
    assert (tmp_path / "HEIGHT").read_bytes() == older
    for content in (older, b"", older[:5], older[:4] + b"\x40" + older[5:]):
        (tmp_path / "HEIGHT").write_bytes(content)
        assert reopened(tmp_path) == (2, 2)
    assert not [*tmp_path.glob("*.kept")]


def test_a_lone_validator_never_signs_other_blocks_in_place_of_lost_ones(tmp_path, engine):
    home = make_home(tmp_path / "home", engine)
    url, admin = f"http://{home.config().api.listen}", load_key(home.path / "keys/admin.pem")
    with running(home), Client(url) as client:
        receipts = [client.add_category(admin, f"kind {number}") for number in range(3)]
    [log] = home.ledger.glob("*.log")
    flip(log, [*records(log)][-3] + 4, 14)
    if engine == "cometbft":
        with running(home), Client(url) as client:
            client.get("/v1/status", min_height=receipts[-1]["height"])
            assert client.receipt(receipts[-1]["id"])["height"] == receipts[-1]["height"]
        assert "blocks_lost" in [entry.get("code") for entry in entries(home)]
        return
    for _ in range(2):
        words = last_words(home)
        assert (words["code"], "held block 3, and now ends at 1" in words["message"]) == (
            "database_damaged",
            True,
        )
    backup(home, tmp_path / "what-is-left")
    restore(home, tmp_path / "what-is-left", accept_loss=True)
    with running(home, "--signed-up-to", "1"), Client(url) as client:
        assert client.add_category(admin, "afterwards")["height"] == 2


def test_a_newer_formats_tip_is_refused_by_name(tmp_path):
    with closing(LevelStore(tmp_path)) as store:
        store.write({layout.META: pack([layout.FORMAT + 1]), layout.TIP: b"of another shape"})
    with closing(LevelStore(tmp_path)) as store, pytest.raises(Refusal, match="upgrade keptword"):
        Ledger(dev_genesis(), store)
