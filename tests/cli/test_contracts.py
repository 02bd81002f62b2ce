"""The commands that look into contracts and tend them."""

import pytest

from keptword.rules.versions import NEWEST
from tests.contracts.toolbox import SOURCE
from tests.support import devnet_in


def test_check_knows_each_version_of_the_rules(offline, tmp_path):
    (tmp_path / "new.py").write_text("from keptword.host import open_order\n" + SOURCE)
    (tmp_path / "large.py").write_text(SOURCE + "\ndef pad(a):\n" + "    a + a\n" * 2100)
    assert "valid" in offline.text("contract check new.py") and "valid" in offline.text(
        "contract check large.py --rules 1"
    )
    assert "needs newer rules" in offline.error("contract check new.py --rules 1")
    assert "over 6,000 tokens" in offline.error("contract check large.py")
    assert "rules" in offline.error("contract check new.py --rules 99")


@pytest.fixture(scope="module")
def cli(tmp_path_factory, cli_in):
    folder = tmp_path_factory.mktemp("contracts")
    with devnet_in(folder / "home", nodes=1):
        cli = cli_in(folder / "home")
        (folder / "box.py").write_text(SOURCE)
        for line in (
            "members add ana --role buyer",
            "token mint ana 1.00",
            f"contract deploy {folder}/box.py --as ana",
        ):
            cli.run(line)
        yield cli


def test_reading_rehearsing_and_returning_pots(cli):
    take = "contract call box take key=a amount=60 --pay 0.60 --as ana"
    assert "Nothing was sent" in cli.text(f"{take} --dry-run") and cli.json("contract pots box")["pots"] == []
    cli.run(take)
    assert cli.error(f"{take} --dry-run").startswith("pot_exists: it would fail after")
    assert cli.text("contract read box echo value=[1,2]") == "[1, 2]\n"
    assert '"value": 7' in cli.text("contract call box echo value=7 --as ana")
    cli.run("contract call box put key=k size=2 --as ana")
    assert cli.json("contract table box notes")["entries"] == [{"key": "k", "value": "xx"}]
    assert '"xx"' in cli.text("contract table box notes") and "0.60" in cli.text("contract pots box")

    cli.run("contract call box later key=fail --as ana")
    cli.run("devnet warp 2m")
    assert "cracked" in cli.text("contract failures box")

    assert cli.error("contract return-pots box").startswith("not_revoked")
    cli.run("contract revoke box")
    assert "Returned 1" in cli.text("contract return-pots box")
    assert "holds no money" in cli.text("contract return-pots box")


def test_quotas_are_shown_and_raised(cli):
    assert "33,554,432" in cli.text("contract quota ana")
    cli.run("contract quota ana --times 3")
    assert cli.json("contract quota ana")["contract_bytes"]["allowed"] == 3 * 33_554_432


def test_a_manifest_is_left_to_the_upgrade_command(cli):
    manifest = NEWEST.manifest("0" * 64)
    source = manifest.source.replace("\n", "\\n").replace('"', '\\"')
    cli.run(f"""contract call market deploy --args '{{"name": "rules_x", "source": "{source}"}}' --as ana""")
    for command in ("approve", "revoke"):
        problem = cli.error(f"contract {command} rules_x")
        assert problem.startswith("upgrade_manifest") and "keptword upgrade" in problem
    assert cli.json("contract show rules_x")["status"] == "deployed"
