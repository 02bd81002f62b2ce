"""Merkle trees over lists, as in RFC 6962. A block's results are bound to its app hash by one."""

from collections.abc import Sequence
from hashlib import sha256

EMPTY_ROOT = sha256(b"").digest()


def leaf_hash(data: bytes) -> bytes:
    return sha256(b"\x00" + data).digest()


def _join(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def _level_above(level: list[bytes]) -> list[bytes]:
    above = [*map(_join, level[::2], level[1::2])]
    return [*above, level[-1]] if len(level) % 2 else above


def root(leaves: Sequence[bytes]) -> bytes:
    level = [*map(leaf_hash, leaves)]
    while len(level) > 1:
        level = _level_above(level)
    return level[0] if level else EMPTY_ROOT


def inclusion_path(leaves: Sequence[bytes], index: int) -> list[bytes]:
    """The siblings that lead from leaf `index` to the root, lowest first."""
    level = [*map(leaf_hash, leaves)]
    path = []
    while len(level) > 1:
        if index ^ 1 < len(level):
            path.append(level[index ^ 1])
        level = _level_above(level)
        index //= 2
    return path


def includes(tree_root: bytes, size: int, index: int, leaf: bytes, path: Sequence[bytes]) -> bool:
    """Whether the leaf with the hash `leaf` stands at `index` in a tree of `size` leaves."""
    if not 0 <= index < size or len(leaf) != 32:
        return False
    node, last, siblings = leaf, size - 1, iter(path)
    while last:
        if index % 2 or index < last:  # The last node of a level has no sibling if it is a left child.
            sibling = next(siblings, b"")
            if len(sibling) != 32:
                return False
            node = _join(sibling, node) if index % 2 else _join(node, sibling)
        index //= 2
        last //= 2
    return next(siblings, None) is None and node == tree_root
