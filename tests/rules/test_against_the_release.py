"""Rules 1 compute what the first release does, failures and gas included: both run the same random blocks.

KEPTWORD_RELEASE_SEEDS=100 makes a long run.
"""

import os
import subprocess
from functools import cache

import msgpack
import pytest

from keptword.protocol.genesis import BUILT_INS, Genesis
from keptword.protocol.tx import decode_tx
from keptword.rules.versions import NEWEST, VERSIONS
from keptword.testing import Chain
from keptword.vm import compile_contract
from tests.released import released
from tests.rules import random_blocks
from tests.rules.random_blocks import Caller, commit, random_genesis

SEEDS = range(int(os.environ.get("KEPTWORD_RELEASE_SEEDS", "3")))
BLOCKS = 300


@cache
def recorded(seed):
    command = [released() / "python", "-I", random_blocks.__file__, str(seed), str(BLOCKS)]
    return msgpack.unpackb(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_block_gives_what_the_release_computed(seed):
    genesis, blocks = recorded(seed)
    ledger = Chain(Genesis.from_json(genesis)).ledger
    for height, (after_ms, raws, expected) in enumerate(blocks, 1):
        assert commit(ledger, after_ms, [*map(decode_tx, raws)]) == expected, f"block {height}"


def test_the_blocks_make_every_method_both_succeed_and_fail():
    seen = set()
    for seed in SEEDS:
        for _, raws, computed in recorded(seed)[1]:
            errors = {tx_id: error for tx_id, error, *_ in computed["results"]}
            seen |= {
                (tx.contract, tx.method, errors[tx.id] is None)
                for tx in map(decode_tx, raws)
                if tx.id in errors
            }
    sources = {name: VERSIONS[1].contracts[name] for name in BUILT_INS} | {"one": random_blocks.SOURCE}
    wanted = {
        (name, method, succeeds)
        for name, source in sources.items()
        for method in compile_contract(source, name).methods
        for succeeds in (True, False)
    }
    assert wanted - seen == set()


@pytest.mark.parametrize("seed", SEEDS)
def test_whatever_rules_1_left_goes_on_after_the_upgrade(seed):
    chain = Chain(random_genesis(seed, rules=1))
    ledger, caller = chain.ledger, Caller(chain, seed)
    commit(ledger, 1, caller.founding())
    for _ in range(60):
        commit(ledger, *caller.block())
    manifest = NEWEST.manifest(ledger.genesis.hash.hex())
    commit(ledger, 1, caller.upgrading(manifest.name(), manifest.source))
    worked = set()
    for _ in range(120):
        after_ms, txs = caller.block()
        errors = {tx_id: error for tx_id, error, *_ in commit(ledger, after_ms, txs)["results"]}
        worked |= {tx.contract for tx in txs if errors.get(tx.id, "left out") is None}
        supply = ledger.directory.supply()
        assert supply["minted"] == supply["balances"] + supply["held"] + supply["fees"]
    assert ledger.rules is NEWEST and worked >= {"escrow", *random_blocks.DEPLOYED}
