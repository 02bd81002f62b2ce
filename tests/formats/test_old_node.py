"""Today's clients, against a node of the first release."""

import json

from tests.client.conftest import js  # noqa: F401
from tests.released import run_released
from tests.support import cli_json, run_cli


def test_what_an_old_node_lacks_is_put_down_to_its_release(tmp_path, js):  # noqa: F811
    up = run_released(tmp_path, "keptword", "devnet", "up", "--nodes", "1", "--port", "0", "--json")
    try:
        run_cli(tmp_path, "members", "add", "sam", "--role", "seller")
        assert cli_json(tmp_path, "trust", "sam", "--verify")["verified"]
        plain = cli_json(tmp_path, "trust", "sam", "--segments")
        assert (plain["guarded"], plain["segments"]) == (1 / 3, [])
        urls = [node["url"] for node in json.loads(up)["nodes"]]
        assert js.client(urls).reputation("sam")["guarded"] == 1 / 3
        for line in ("token burn 1.00 --as sam", "members powers"):
            assert "this node runs Keptword 0.1.0" in run_cli(tmp_path, *line.split(), check=False).stderr
    finally:
        run_released(tmp_path, "keptword", "devnet", "down")
