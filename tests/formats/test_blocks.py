"""Rules 2 compute for ever what they computed when they were released, failures and gas included."""

import pytest

from keptword.protocol.genesis import Genesis
from keptword.protocol.tx import decode_tx
from keptword.rules.versions import VERSIONS
from keptword.vm import compile_contract
from tests.formats.record_blocks import read, run

RULES = VERSIONS[2]


@pytest.fixture(scope="module")
def chains():
    """Each with what its blocks give today."""
    return [(genesis, blocks, gave, [*run(genesis, blocks)]) for genesis, blocks, gave in read("rules-2")]


def test_every_block_gives_what_was_recorded(chains):
    for number, (_, _, recorded, today) in enumerate(chains):
        for height, (expected, (_, short)) in enumerate(zip(recorded, today, strict=True), 1):
            assert short == expected, f"chain {number}, block {height}"


def test_the_built_in_contracts_are_the_released_ones(chains):
    assert Genesis.from_json(chains[0][0]).contracts == RULES.contracts


def test_the_blocks_make_every_method_succeed(chains):
    succeeded = set()
    for _, blocks, _, today in chains:
        for (_, raws), (computed, _) in zip(blocks, today, strict=True):
            ids = {tx_id for tx_id, error, *_ in computed["results"] if error is None}
            succeeded |= {f"{tx.contract}.{tx.method}" for tx in map(decode_tx, raws) if tx.id in ids}
    methods = {
        f"{name}.{method}"
        for name, source in RULES.contracts.items()
        for method in compile_contract(source, name, RULES.dialect).methods
    }
    # Only other built-in contracts may call these two.
    assert methods - succeeded == {"members.admit_imported", "members.use_treasury"}
