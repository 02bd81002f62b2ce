"""`node init` and `node genesis`."""

import json

import pytest
from click.testing import CliRunner

from keptword import Key, load_key, save_key
from keptword.cli.main import root
from keptword.client.keyfile import is_encrypted
from keptword.operator.home import Home

NAMES = ("acme", "birch", "cedar", "dune")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def node(*args, status=0, **env):
    done = CliRunner().invoke(root, ["node", *map(str, args), "--json"], env=env)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)


def found(names=NAMES):
    for name in names:
        node("init", "--home", name, "--address", f"{name}.example:7800")
    return [f"{name}/public.json" for name in names]


def test_the_shared_file_holds_public_keys_alone(tmp_path):
    printed = node("init", "--home", "acme", "--address", "acme.example:7800")
    secrets = [tmp_path / "acme/node.pem", tmp_path / "acme/keys/admin.pem"]
    key, admin = map(load_key, secrets)
    assert printed == json.loads((tmp_path / "acme/public.json").read_text())
    public = {"name": "acme", "key": key.address, "address": "acme.example:7800", "admin": admin.address}
    assert printed == {"format": 1, "power": 1, **public}
    assert [path.stat().st_mode & 0o777 for path in secrets] == [0o600, 0o600]


def test_init_overwrites_nothing(tmp_path):
    mine = Key.generate()
    save_key(mine, tmp_path / "acme/node.pem")
    assert node("init", "--home", "acme", "--no-admin")["key"] == mine.address
    assert not (tmp_path / "acme/keys").exists()
    assert node("init", "--home", "acme", "--name", "other", status=1)["code"] == "home_exists"
    assert Home(tmp_path / "acme").config().name == "acme"


@pytest.mark.parametrize(
    "options",
    [
        ("--address", "0.0.0.0:7800"),
        ("--tls-key", "k"),
        ("--admin", "alice"),
        ("--encrypt",),
        ("--name", " a"),
    ],
)
def test_a_refused_init_makes_nothing(tmp_path, options):
    assert node("init", "--home", "acme", *options, status=1)["code"] in ("bad_option", "passphrase_needed")
    assert not (tmp_path / "acme").exists()


def test_both_keys_can_have_a_passphrase(tmp_path):
    made = node("init", "--home", "acme", "--encrypt", KEPTWORD_PASSPHRASE="sesame")
    assert is_encrypted(tmp_path / "acme/keys/admin.pem") and is_encrypted(tmp_path / "acme/node.pem")
    assert load_key(tmp_path / "acme/node.pem", "sesame").address == made["key"]


def test_the_genesis_follows_the_files_and_the_options(tmp_path):
    options = "--engine cometbft --category books --category toys --band-edge 10.00 --epoch 1d --fee-bps 0"
    made = node("genesis", *found(), "--chain-id", "m-1", *options.split(), "--window", "grace", "2d")
    genesis, peers = Home(tmp_path).genesis(), Home(tmp_path).peers()
    assert made["genesis_hash"] == genesis.hash.hex()
    keys = {name: load_key(f"{name}/node.pem").address for name in NAMES}
    assert {each.name: each.key for each in genesis.validators} == keys
    assert {str(peer) for peer in peers} == {f"{keys[name]}@{name}.example:7800" for name in NAMES}
    assert (len(genesis.admins), genesis.admin_threshold, genesis.dev) == (4, 3, False)
    assert (genesis.engine, genesis.categories, genesis.band_edges) == (
        "cometbft",
        ("books", "toys"),
        (1000,),
    )
    assert (genesis.epoch_seconds, genesis.fee_bps, genesis.windows["grace"]) == (86_400, 0, 172_800)
    assert node("genesis", "acme/public.json", "--chain-id", "m-2", status=1)["code"] == "genesis_exists"


def test_mistakes_in_the_public_files_are_named(tmp_path):
    def complaint(*files):
        return node("genesis", *files, "--chain-id", "m-1", status=1)["detail"]

    (acme,) = found(["acme"])
    node("init", "--home", "twin", "--address", "acme.example:7800", "--no-admin")
    (tmp_path / "odd.json").write_text(json.dumps(json.loads((tmp_path / acme).read_text()) | {"pwer": 2}))
    assert "appears twice" in complaint(acme, acme)
    assert "private key" in complaint("acme/node.pem")
    assert "are both at acme.example:7800" in complaint(acme, "twin/public.json")
    assert "names an admin" in complaint("twin/public.json")
    assert "odd.json: unknown setting 'pwer'" in complaint("odd.json")
    assert "cannot read missing.json" in complaint("missing.json")
    assert not (tmp_path / "genesis.json").exists()
