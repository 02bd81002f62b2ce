"""What a release has stored opens whole: chain, keys, genesis, config and saved proofs."""

import pytest

from keptword import Client
from tests.formats.record import HERE, answers, unpack
from tests.market import DAY
from tests.support import cli_json, devnet_in, run_cli

RECORDINGS = [path.stem for path in sorted(HERE.glob("*.json"))]


def test_the_released_formats_are_among_the_recordings():
    assert {"format-1", "format-2"} <= {*RECORDINGS}


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recorded_devnet_reads_the_same_and_carries_on(name, tmp_path):
    expected, node = unpack(name, tmp_path), tmp_path / "devnet/node0"
    assert cli_json(tmp_path, "node", "audit", "--home", node)["app_hash"] == expected["app_hash"]
    proved = cli_json(tmp_path, "trust", "seller", "--proof", tmp_path / "proof.json")
    assert [proved["n"], proved["k"]] == expected["counts"]["seller"]
    run_cli(tmp_path, "node", "rebuild", "--home", node)
    with devnet_in(tmp_path) as net, Client(net.urls, token=net.token) as client:
        assert answers(client) == expected
        assert client.get("/v1/supply")["held"] > 0
        net.warp(100 * DAY)
        assert client.get("/v1/supply")["held"] == 0
