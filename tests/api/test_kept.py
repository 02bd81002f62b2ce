"""A score that is kept for the next reader is never stale, and never the answer to another question."""

from keptword.api.kept import MAX_ANSWERS, KeptAnswers


async def test_each_question_has_its_own_answer_until_the_next_block(api, market):
    buyer, seller = market.member("bea", "buyer", balance=10**6), market.member("sam", "seller")
    market.member("sue", "seller")
    for orders in (1, 2):
        market.trade(buyer, seller)
        for _ in range(2):
            answer = await api.get("/v1/reputation/sam")
            assert (answer["n"], answer["height"]) == (orders, market.ledger.tip.height)
            assert (await api.get("/v1/reputation/sam", role="buyer"))["n"] == 0
            assert (await api.get("/v1/reputation/sam", band=3))["n"] == 0
            assert (await api.get("/v1/reputation/sue"))["n"] == 0


def test_only_so_many_are_kept(market):
    kept = KeptAnswers(market.ledger)
    for number in range(MAX_ANSWERS + 1):
        kept.keep(number, "answer")
    assert (kept.get(0), kept.get(MAX_ANSWERS)) == (None, "answer")
