"""`looks_like` names the earlier members that print like a member."""

import asyncio
from random import Random
from xml.etree import ElementTree

from keptword.api import likeness
from keptword.api.likeness import MAX_LOOKALIKES, Lookalikes
from keptword.api.pacing import Pacer
from keptword.ledger.rebuild import rebuild
from keptword.lookalikes import likeness_keys
from tests.api.harness import escape

HANAS = ["h\u0430na", "hana", "ha\u200dna", "han\u0430", "hana\u00ad"]


async def test_each_is_warned_of_only_those_before_it(api, market):
    market.members(["hanna", *HANAS[:2]], "seller")
    assert (await api.get("/v1/accounts/hana"))["looks_like"] == HANAS[:1]
    assert await api.get("/v1/lookalikes", name=HANAS[2]) == {"looks_like": HANAS[:2]}
    market.members(HANAS[2:], "seller")
    listed = {each["name"]: each["looks_like"] for each in (await api.get("/v1/accounts"))["accounts"]}
    assert listed["hanna"] == []
    for number, name in enumerate(HANAS):
        assert (
            (await api.get(f"/v1/reputation/{escape(name)}"))["looks_like"] == listed[name] == HANAS[:number]
        )


async def test_a_founding_admin_is_an_earlier_member(api, market):
    market.members(["adrnin"], "seller")
    assert (await api.get("/v1/accounts/adrnin"))["looks_like"] == ["admin"]


async def test_the_badge_warns_and_keeps_the_name_as_text(api, market):
    market.members(["<b>hana</b>", "<b>h\u0430na</b>"], "seller")

    async def lines(name):
        image = ElementTree.fromstring(await api.get(f"/v1/reputation/{escape(name)}/badge.svg"))
        return [each.text for each in image if each.tag.endswith("text")]

    assert (await lines("<b>hana</b>"))[2:] == []
    assert (await lines("<b>h\u0430na</b>"))[2:] == [
        "Looks like an earlier member's name: \u2068<b>hana</b>\u2069"
    ]


async def test_the_index_agrees_with_comparing_every_pair_also_after_a_rebuild(market, store):
    random = Random(18)
    names = [*{"".join(random.choices("a\u0430Ili1\u200d", k=3)) + "x": None for _ in range(300)}]
    market.members(names, "buyer")
    keys = {name: likeness_keys(name) for name in names}
    expected = {
        name: [other for other in names[:number] if keys[name] & keys[other]]
        for number, name in enumerate(names)
    }
    assert max(map(len, expected.values())) > MAX_LOOKALIKES
    for _ in range(2):
        index = Lookalikes(market.ledger, Pacer(1))
        for name in names:
            assert await index.of_member(name) == {"looks_like": expected[name][:MAX_LOOKALIKES]}
        rebuild(store, market.ledger.genesis)


async def test_a_read_claims_nothing_while_the_index_is_far_behind(market, monkeypatch):
    monkeypatch.setattr(likeness, "PATIENCE_S", 0)
    market.members(HANAS, "seller")
    index = Lookalikes(market.ledger, Pacer(1))
    before = asyncio.all_tasks()
    assert await index.of_member("hana") == {}
    await asyncio.gather(*asyncio.all_tasks() - before)
    assert await index.of_member("hana") == {"looks_like": HANAS[:1]}
