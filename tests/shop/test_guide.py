"""The commands of docs/launch.md, as written but for the ports. Only the node is a process of its own."""

import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

from keptword_devnet.launcher.ports import Ports
from tests.cli.conftest import Cli
from tests.support import KEPTWORD, eventually, get

GUIDE = (Path(__file__).parents[2] / "docs/launch.md").read_text()
ORDERS = """seller,price,ordered_at,promised_at,delivered_at
Hana's Pots,48.00,2024-01-01,2024-01-05,2024-01-03
Hana's Pots,48.00,2024-02-01,2024-02-05,2024-02-09
"""


def test_one_operator_founds_a_private_chain_and_imports_its_history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text(ORDERS)
    api, peers = Ports().take(), Ports().take()
    script = "".join(re.findall(r"```sh\n(.*?)```", GUIDE, re.DOTALL))
    script = script.replace("--api 127.0.0.1:7700", f"--api {api} --address {peers}")
    cli, env = Cli(tmp_path / "market"), {"KEPTWORD_NODE": f"http://{api}"}
    with ExitStack() as running:
        for line in script.splitlines():
            if line == "keptword node run":
                node = subprocess.Popen(
                    [KEPTWORD, "node", "run"], env=os.environ | {"KEPTWORD_HOME": str(cli.home)}
                )
                running.enter_context(node)
                running.callback(node.terminate)
                eventually(lambda: get(f"http://{api}/healthz"))
            elif token := re.fullmatch(r'export KEPTWORD_TOKEN="\$\(keptword (.*)\)"', line):
                env["KEPTWORD_TOKEN"] = cli.text(token[1]).strip()
            elif not line.startswith('export KEPTWORD_HOME="$PWD/market"'):
                cli.run(line.removeprefix("keptword "), env=env)
        record = get(f"http://{api}/v1/reputation/Hana's%20Pots")
        assert (record["n"], record["imported"]) == (0, {"n": 2, "k": 1})
        assert "token_needed" in cli.error("token supply", env=env | {"KEPTWORD_TOKEN": None})
        assert len(cli.json("members powers", env=env)["grants"]) == 2
