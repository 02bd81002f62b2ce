"""Storage that keeps only what was synced, on a machine whose power can fail at any write."""

from random import Random

from keptword.ledger.store import Changes, MemoryStore


class PowerFailure(BaseException):
    """Not an `Exception`, so that no handler in the code under test can survive it."""


class Fuse:
    def __init__(self) -> None:
        self.steps_left = 0

    def step(self) -> None:
        if self.steps_left:
            self.steps_left -= 1
            if not self.steps_left:
                raise PowerFailure


class FakeDisk:
    """The two slots of the record of votes."""

    def __init__(self, fuse: Fuse) -> None:
        self._fuse = fuse
        self._cached = [b"", b""]
        self._synced = [b"", b""]

    def read(self, slot: int) -> bytes:
        return self._cached[slot]

    def write(self, slot: int, data: bytes) -> None:
        self._fuse.step()
        self._cached[slot] = data + self._cached[slot][len(data) :]

    def sync(self, slot: int) -> None:
        self._fuse.step()
        self._synced[slot] = self._cached[slot]
        self._fuse.step()

    def lose_power(self, random: Random) -> None:
        """An unsynced write is lost, torn or kept."""
        for slot, cached in enumerate(self._cached):
            kept = random.choice((0, 0, random.randint(0, len(cached)), len(cached)))
            self._cached[slot] = self._synced[slot] = cached[:kept] + self._synced[slot][kept:]

    def rot(self, random: Random) -> None:
        """On a disk at rest, flip a bit in one slot or cut it short."""
        slot = random.randrange(2)
        data = bytearray(self._cached[slot])
        if data:
            at = random.randrange(min(len(data), 200))
            data[at] ^= 1
            self._cached[slot] = bytes(data[: random.choice((at, len(data)))])
        self._synced = [*self._cached]


class FakeMarker:
    """It lies outside the folder that a wipe destroys."""

    def __init__(self, fuse: Fuse) -> None:
        self.present = False
        self._fuse = fuse

    def set(self) -> None:
        self._fuse.step()
        self.present = True


class FakeStore(MemoryStore):
    def __init__(self, fuse: Fuse) -> None:
        super().__init__()
        self._fuse = fuse
        self._undo: dict[bytes, bytes | None] = {}

    def write(self, *changes: Changes, sync: bool = True) -> None:
        self._fuse.step()
        if sync:
            self._undo.clear()
        else:
            self._undo = {key: self.get(key) for part in changes for key in part} | self._undo
        super().write(*changes)
        self._fuse.step()

    def append(self, height: int, block: Changes, *derived: Changes) -> None:
        """What is derived reaches the disk with the next block, so a power cut leaves the ledger to derive it again."""
        self.write(block)
        self._undo = {key: self.get(key) for part in derived for key in part} | self._undo
        super().write(*derived)

    def lose_power(self) -> None:
        super().write(self._undo)
        self._undo = {}
