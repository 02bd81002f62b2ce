import random
from itertools import count, pairwise

from keptword.node.mempool import MAX_PASSES, MAX_SENDER_TXS, MAX_TXS, PROPOSAL_TXS, Mempool
from keptword.protocol.batches import cut
from keptword.protocol.encoding import pack
from keptword.protocol.tx import MAX_BATCH, Tx

numbers = count()


def tx(sender):
    tx_id = next(numbers).to_bytes(8)
    return Tx(tx_id, tx_id, "test", sender, 0, "token", "transfer", {})


def test_every_batch_and_every_sender_keeps_its_order():
    rng, mempool, batches, included = random.Random(3), Mempool(), [], []
    while len(batches) < 600 or len(mempool):
        for _ in range(3 if len(batches) < 600 else 0):
            batches.append([tx(str(rng.randrange(200))) for _ in range(rng.randint(1, 4))])
            assert not any(mempool.add(batches[-1]))
        block = mempool.select(rng.randint(1, 14))
        del block[rng.randint(1, len(block)) :]
        mempool.remove(each.id for each in block)
        included += block
    submitted = [each for batch in batches for each in batch]
    place = {each: index for index, each in enumerate(included)}
    assert len(included) == len(place) == len(submitted)
    by_sender = [[each for each in submitted if each.sender == str(sender)] for sender in range(200)]
    for sequence in batches + by_sender:
        assert all(place[first] < place[second] for first, second in pairwise(sequence))


def test_the_new_end_of_a_resent_batch_waits_for_its_start():
    mempool, batch = Mempool(), [tx("a"), tx("a"), tx("b")]
    mempool.add(batch[:2])
    assert mempool.add(batch) == [None] * 3
    assert mempool.select() == batch


def test_a_flood_gets_its_share_and_starves_nobody():
    mempool = Mempool()
    answers = [mempool.add([tx("flooder")])[0] for _ in range(MAX_SENDER_TXS + 1)]
    assert [answer.code for answer in answers if answer] == ["mempool_full"]
    honest = tx("honest")
    assert mempool.add([honest]) == [None]
    assert honest in mempool.select()[:2]


def test_more_lanes_than_fit_in_a_block_all_get_their_turn():
    mempool, served = Mempool(), set()
    for sender in range(2 * PROPOSAL_TXS):
        mempool.add([tx(str(sender)) for _ in range(3)])
    for _ in range(2):
        block = mempool.select()
        served |= {each.sender for each in block}
        mempool.remove(each.id for each in block)
    assert len(served) == 2 * PROPOSAL_TXS


def test_the_rest_of_a_batch_does_not_overtake_what_did_not_fit():
    mempool = Mempool()
    mempool.add([tx("busy") for _ in range(MAX_SENDER_TXS)])
    assert [bool(why) for why in mempool.add([tx("a"), tx("busy"), tx("b")])] == [False, True, True]
    mempool.add([tx(str(sender)) for sender in range(MAX_TXS)])
    assert len(mempool) == MAX_TXS


def test_a_run_of_strangers_keeps_its_order_however_it_is_cut():
    rng = random.Random(5)
    for max_bytes in [*(rng.randint(31, 400) for _ in range(30)), 10**6]:
        txs, mempool = [tx(str(number)) for number in range(rng.randint(1100, 2100))], Mempool()
        for batch in cut(txs, max_bytes, linked=True):
            assert len(batch) <= MAX_BATCH and len(pack([each.raw for each in batch])) <= max_bytes
            mempool.add(batch)
        assert mempool.select(len(txs)) == txs
        assert [each for batch in cut(txs, max_bytes, linked=False) for each in batch] == txs


def test_resending_does_not_multiply_what_is_passed_on_nor_lose_its_order():
    ours, peers, batch, passed = Mempool(), Mempool(), [], 0
    for number in range(300):
        batch.append(tx(str(number)))
        ours.add(batch)
        peers.add(message := ours.pass_on(batch))
        passed += len(message)
    assert passed <= (MAX_PASSES + 1) * len(batch)
    assert peers.select() == batch
