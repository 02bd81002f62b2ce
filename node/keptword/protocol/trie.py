"""An authenticated map that proves presence and absence. Its root is the `trust_root`.

Keys are hashed, and the hash's hex digits lead down from the root. A node is either a bucket, `00` followed by up to
16 sorted (key hash, value hash) pairs, or a branch, `01` followed by the hashes of 16 children. Entries are never
removed, so the shape depends on the contents alone and not on the order of updates.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from hashlib import sha256

from keptword.errors import Refusal

BUCKET_SIZE = 16
_BUCKET, _BRANCH = b"\x00", b"\x01"
_DIGITS = "0123456789abcdef"
_ENTRY = re.compile(b".{64}", re.DOTALL)
EMPTY_ROOT = sha256(_BUCKET).digest()

Load = Callable[[str], bytes | None]
"""Gives the stored node at a path of hex digits."""


def update(load: Load, changes: Mapping[bytes, bytes]) -> tuple[bytes, dict[str, bytes]]:
    """Set each key to its value. Returns the new root and the nodes to store, by path."""
    written: dict[str, bytes] = {}
    hashed = sorted(sha256(key).digest() + sha256(value).digest() for key, value in changes.items())
    return _descend(load, written, "", load("") or _BUCKET, hashed), written


def _descend(load: Load, written: dict[str, bytes], path: str, node: bytes, entries: list[bytes]) -> bytes:
    """Put sorted entries into the node at `path`, and return its new hash."""
    if node[:1] == _BUCKET:
        entries = _merge(node, entries)
        if len(entries) <= BUCKET_SIZE:
            written[path] = node = _BUCKET + b"".join(entries)
            return sha256(node).digest()
        node = _BRANCH + EMPTY_ROOT * 16
    children = bytearray(node)
    byte, shift = len(path) // 2, 0 if len(path) % 2 else 4
    groups: dict[int, list[bytes]] = {}
    for entry in entries:
        groups.setdefault(entry[byte] >> shift & 15, []).append(entry)
    for digit, group in groups.items():
        slot, below = slice(1 + 32 * digit, 33 + 32 * digit), path + _DIGITS[digit]
        child = _BUCKET if node[slot] == EMPTY_ROOT else load(below) or _BUCKET
        children[slot] = _descend(load, written, below, child, group)
    written[path] = node = bytes(children)
    return sha256(node).digest()


def _merge(bucket: bytes, entries: list[bytes]) -> list[bytes]:
    """The bucket's entries and the new ones, sorted. A new one replaces an old one with the same key."""
    merged: list[bytes] = _ENTRY.findall(bucket, 1)
    for entry in entries:
        at = bisect_left(merged, entry[:32])
        if at < len(merged) and merged[at][:32] == entry[:32]:
            merged[at] = entry
        else:
            merged.insert(at, entry)
    return merged


def prove(load: Load, key: bytes) -> list[bytes]:
    """The nodes from the root down to the bucket where `key` is, or would be."""
    digits = sha256(key).hexdigest()
    nodes = [load("") or _BUCKET]
    while nodes[-1][:1] == _BRANCH:
        nodes.append(load(digits[: len(nodes)]) or _BUCKET)
    return nodes


def check(root: bytes, key: bytes, value: bytes | None, nodes: Sequence[bytes]) -> None:
    """Refuse unless `nodes` prove that `key` has `value` under `root`, or is absent if `value` is None."""
    key_hash = sha256(key).digest()
    expected = root
    for digit, node in zip(key_hash.hex(), nodes, strict=False):
        if sha256(node).digest() != expected:
            raise Refusal("bad_proof", "the path does not lead from the trust root")
        if node[:1] == _BUCKET:
            entries = {node[at : at + 32]: node[at + 32 : at + 64] for at in range(1, len(node), 64)}
            if entries.get(key_hash) != (None if value is None else sha256(value).digest()):
                raise Refusal("bad_proof", "the record is not the one under the trust root")
            return
        start = 1 + 32 * int(digit, 16)
        expected = node[start : start + 32]
    raise Refusal("bad_proof", "the path ends before it reaches a record")
