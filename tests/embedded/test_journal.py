import errno
import os
from contextlib import closing
from random import Random

import pytest

from keptword.engines.embedded import journal
from keptword.engines.embedded.journal import FileDisk, Journal, Life, Record
from keptword.errors import Halt
from keptword_devnet.research.simulator.disks import FakeDisk, Fuse, PowerFailure


def record(number):
    return Record(b"g" * 32, Life("a", b"l" * (number * 7 % 23)), horizon=number)


def save(folder, *numbers):
    with closing(FileDisk(folder)) as disk:
        book = Journal(disk)
        book.load()
        for number in numbers:
            book.save(record(number))


def load(folder):
    with closing(FileDisk(folder)) as disk:
        return Journal(disk).load()


@pytest.mark.parametrize("slot", ["votes.0", "votes.1"])
def test_no_damage_to_one_file_loses_the_newest_record(tmp_path, slot):
    save(tmp_path, 1, 2, 3)
    whole = (tmp_path / slot).read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            (tmp_path / slot).write_bytes(damaged)
            assert load(tmp_path) == record(3)


def test_damage_to_both_files_counts_as_a_lost_disk(tmp_path):
    save(tmp_path, 1, 2)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:30])
    assert load(tmp_path) is None


def test_a_record_that_was_saved_or_loaded_survives_any_run_of_crashes():
    random, fuse = Random(0), Fuse()
    disk, promised, written = FakeDisk(fuse), 0, 0
    for _ in range(3000):
        fuse.steps_left = random.randint(1, 12)
        try:
            book = Journal(disk)
            loaded = book.load() or record(0)
            assert loaded == record(loaded.horizon)
            assert promised <= loaded.horizon <= written
            promised = loaded.horizon
            while True:
                written += 1
                book.save(record(written))
                promised = written
        except PowerFailure:
            if random.random() < 0.6:
                disk.lose_power(random)
    assert promised > 1000


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(journal, "FORMAT", 2)
        save(tmp_path, 1)
    with pytest.raises(Halt, match="upgrade keptword"):
        load(tmp_path)


def test_a_full_disk_halts_with_the_cause_and_the_remedy(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(Halt, match=r"No space left.*Free some space"):
        save(tmp_path, 1)
