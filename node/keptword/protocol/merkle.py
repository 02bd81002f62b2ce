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


def _climb(node: bytes, index: int, last: int, path: Sequence[bytes]) -> tuple[bytes, bytes] | None:
    """The root that `path` leads to, and the root of the tree that ends at `node`. None if it does not fit."""
    whole = prefix = node
    siblings = iter(path)
    while last:
        if index % 2 or index < last:
            sibling = next(siblings, b"")
            if len(sibling) != 32:
                return None
            if index % 2:
                whole, prefix = _join(sibling, whole), _join(sibling, prefix)
            else:
                whole = _join(whole, sibling)
        index //= 2
        last //= 2
    return (whole, prefix) if next(siblings, None) is None else None


def includes(tree_root: bytes, size: int, index: int, leaf: bytes, path: Sequence[bytes]) -> bool:
    """Whether the leaf with the hash `leaf` stands at `index` in a tree of `size` leaves."""
    if not 0 <= index < size or len(leaf) != 32:
        return False
    roots = _climb(leaf, index, size - 1, path)
    return roots is not None and roots[0] == tree_root


def extends(old_root: bytes, old_size: int, new_root: bytes, new_size: int, path: Sequence[bytes]) -> bool:
    """Whether the new tree starts with all the leaves of the old one."""
    if not 0 < old_size <= new_size:
        return False
    if old_size == new_size:
        return old_root == new_root and not path
    index, last = old_size - 1, new_size - 1
    while index % 2:
        index //= 2
        last //= 2
    nodes = [*path] if index else [old_root, *path]
    return bool(nodes) and _climb(nodes[0], index, last, nodes[1:]) == (new_root, old_root)
