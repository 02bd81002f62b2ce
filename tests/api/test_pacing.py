import asyncio
from itertools import pairwise

from keptword.api import pacing
from keptword.api.pacing import Pacer


async def test_queries_share_one_slice_a_turn_and_none_starves(monkeypatch):
    """Each step takes two of a slice's five ticks, so a turn has room for three."""
    clock, steps, pacer = [0], [], Pacer(10)
    monkeypatch.setattr(pacing, "monotonic", lambda: clock[0])
    monkeypatch.setattr(pacing, "SLICE_S", 5)
    monkeypatch.setattr(pacing, "FREE_STEPS", 0)

    async def query(name, length):
        async for _ in pacer.pace(range(length)):
            clock[0] += 2
            steps.append(name)

    queries = asyncio.gather(query("long", 60), query("longer", 90), query("short", 6))
    done_by_turn = [0]
    while not queries.done():
        await asyncio.sleep(0)
        done_by_turn.append(len(steps))
    assert len(steps) == 156
    assert max(after - before for before, after in pairwise(done_by_turn)) == 3
    assert steps[:24].count("short") == 6
    assert pacer.queries.used == 0
