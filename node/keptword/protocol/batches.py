"""Cuts a run of transactions into batches that each fit in one message."""

from collections.abc import Iterable, Iterator

from keptword.protocol.tx import MAX_BATCH, Tx

_FRAMING_BYTES = 5


def cut(txs: Iterable[Tx], max_bytes: int, *, linked: bool) -> Iterator[list[Tx]]:
    """If `linked`, each batch starts with the last transaction of the one before, so a mempool keeps their order.

    `max_bytes` must hold any two transactions.
    """
    batch: list[Tx] = []
    size = _FRAMING_BYTES
    for tx in txs:
        if len(batch) == MAX_BATCH or size + _size(tx) > max_bytes:
            yield batch
            batch = batch[-1:] if linked else []
            size = _FRAMING_BYTES + sum(map(_size, batch))
        batch.append(tx)
        size += _size(tx)
    if batch:
        yield batch


def _size(tx: Tx) -> int:
    return len(tx.raw) + _FRAMING_BYTES
