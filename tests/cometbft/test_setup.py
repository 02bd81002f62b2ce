"""Settings, the binary, CometBFT's folder and the socket protocol."""

import asyncio
import json
import logging
import re
import stat
import subprocess
import tomllib
from pathlib import Path

import pytest

from keptword.engines.cometbft import CometSettings, find_binary
from keptword.engines.cometbft.binary import PINNED, built_from, outdated
from keptword.engines.cometbft.home import Home
from keptword.engines.cometbft.overrides import RESERVED, read_overrides, variable
from keptword.engines.cometbft.process import read_log_line, shows_divergence
from keptword.engines.cometbft.schema import Request, Response
from keptword.engines.cometbft.server import AbciServer, frame, read_frame
from keptword.errors import Halt, Refusal
from keptword.protocol.cometbft import short_address
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from tests.cometbft.support import PORTS, comet_genesis
from tests.cometbft_binary import cometbft_binary

KEY = named_key("node0")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"p2p": "26656"}, "'p2p' must be host:port"),
        ({"rpc": 'x"\nunsafe = true:1'}, "'rpc' must be host:port"),
        ({"abci": "host:70000"}, "'abci' must be host:port"),
        ({"state_sync": ("http://host:1",)}, "'state_sync' must be host:port"),
        ({"peers": ("host:1",)}, "KEY@host:port"),
        ({"peers": (f"{KEY.address}@a:1", f"{KEY.address}@b:1")}, "appears twice"),
        ({"block_interval_ms": 0}, "from 1 to 60000"),
    ],
)
def test_a_bad_setting_is_named(settings, words):
    with pytest.raises(Refusal, match=words):
        CometSettings(Path("home"), **settings)


def test_a_missing_or_wrong_binary_says_how_to_get_one(tmp_path, monkeypatch):
    monkeypatch.delenv("KEPTWORD_COMETBFT", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Refusal, match=r"no cometbft on PATH.*go install"):
        find_binary()
    program = tmp_path / "cometbft"
    program.write_text("#!/bin/sh\necho 1.0.1\n")
    program.chmod(0o755)
    with pytest.raises(Refusal, match=r"version '1\.0\.1', not 0\.38.*go install"):
        find_binary()
    monkeypatch.setenv("KEPTWORD_COMETBFT", "/no/such/file")
    with pytest.raises(Refusal, match="no program at '/no/such/file'"):
        find_binary()


def test_the_makefile_builds_the_pinned_release_again_only_if_another_is_there(tmp_path):
    makefile, go = Path(__file__).parents[2] / "Makefile", tmp_path / "go"
    go.write_text('#!/bin/sh\necho "go $*"\n')
    go.chmod(0o755)
    (tmp_path / ".tools").mkdir()
    for release, builds in (("v0.38.21", True), (PINNED, False)):
        (tmp_path / ".tools/cometbft").write_text(f"\0mod\tgithub.com/cometbft/cometbft\t{release}\th1:x\n")
        assert built_from(tmp_path / ".tools/cometbft") == release
        environment = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
        made = subprocess.check_output(["make", "-f", makefile, "cometbft"], cwd=tmp_path, env=environment)
        assert (f"cmd/cometbft@{PINNED}" in made.decode()) == builds


@pytest.mark.parametrize(
    ("release", "reported", "words"),
    [
        ("v0.38.27", "0.38.26", None),
        ("v0.38.100", "0.38.26", None),
        (None, "0.38.28", None),
        ("v0.38.26", "0.38.26", "is v0.38.26"),
        ("v0.38.21", "0.38.19", "is v0.38.21"),
        ("v0.38.27-0.20260801000000-0123456789ab", "0.38.26", "is v0.38.27-0"),
        (None, "0.38.26", "may be older"),
    ],
)
def test_a_release_is_outdated_unless_it_is_known_not_to_be(release, reported, words):
    warning = outdated(release, reported)
    assert warning is None if words is None else words in warning and "go install" in warning


def test_every_setting_of_the_real_program_can_be_given_or_is_reserved(tmp_path, caplog):
    assert outdated(built_from(cometbft_binary()), "") is None, "run `make cometbft`"
    subprocess.run([cometbft_binary(), "init", "--home", tmp_path], check=True, capture_output=True)
    defaults = tomllib.loads((tmp_path / "config/config.toml").read_text())
    del defaults["version"]
    names = {
        variable(*place)
        for name, value in defaults.items()
        for place in ([(name, key) for key in value] if isinstance(value, dict) else [("", name)])
    }
    taken = {variable(*place) for place in read_overrides(dict.fromkeys([*names, "CMT_P2P_SNED_RATE"], "1"))}
    assert names - taken == set(RESERVED) - {"CMT_HOME"}
    assert set(re.findall(r"(\w+) has no effect", caplog.text)) == names - taken | {"CMT_P2P_SNED_RATE"}


def test_the_folder_is_private_and_the_defaults_stay_on_loopback(tmp_path):
    other = named_key("node1").address
    settings = CometSettings(
        tmp_path / 'a "b" é', name='São "P"\n', peers=(f"{KEY.address}@a:1", f"{other}@[::1]:2")
    )
    home = Home(settings, comet_genesis(1, 1), KEY)
    home.create(0)
    home.configure(None)
    config = tomllib.loads((home.path / "config/config.toml").read_text())
    assert config["p2p"]["persistent_peers"] == f"{short_address(other)}@[::1]:2"
    assert (config["p2p"]["laddr"], config["rpc"]["laddr"]) == (
        "tcp://127.0.0.1:26656",
        "tcp://127.0.0.1:26657",
    )
    assert (config["p2p"]["pex"], config["filter_peers"], config["moniker"]) == (
        False,
        True,
        f'So"P"+rules{NEWEST.version}',
    )
    assert config["proxy_app"].startswith("unix://")
    for path in [home.path, *home.path.rglob("*")]:
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0
    home.remove_socket()


def test_the_record_of_what_we_signed_is_never_reset(tmp_path):
    home = Home(CometSettings(tmp_path), comet_genesis(1), KEY)
    home.create(0)
    record = tmp_path / "data/priv_validator_state.json"
    record.write_text('{"height": "9", "round": 0, "step": 3}')
    home.create(8)
    home.forget_blocks()
    assert json.loads(record.read_text())["height"] == "9" and not home.abstaining.present


def test_a_ledger_without_that_record_abstains_unless_the_operator_vouches(tmp_path):
    for signed_up_to, abstains, height in (
        (None, True, "0"),
        (None, True, "0"),
        (12, False, "13"),
        (5, False, "13"),
    ):
        home = Home(CometSettings(tmp_path, signed_up_to=signed_up_to), comet_genesis(1), KEY)
        home.create(8)
        home.configure(None)
        home.remove_socket()
        signer = json.loads((tmp_path / "config/priv_validator_key.json").read_text())["address"].lower()
        assert (signer != short_address(KEY.address)) == abstains
        assert json.loads((tmp_path / "data/priv_validator_state.json").read_text())["height"] == height


def test_only_a_decided_block_shows_divergence():
    def line(module, message):
        entry = {"level": "error", "module": module, "_msg": message, "err": "wrong Block.Header.AppHash."}
        level, text = read_log_line(json.dumps(entry))
        assert level == logging.WARNING
        return text

    assert shows_divergence(line("consensus", "CONSENSUS FAILURE!!!"))
    assert not shows_divergence(line("consensus", "prevote step: consensus deems this block invalid"))


@pytest.fixture
async def abci():
    async def info(request):
        await asyncio.sleep(0.01)
        return {"data": "slow"}

    async def commit(request):
        raise Halt("disk_full", "the disk is full")

    server, address, writers = AbciServer({"info": info, "commit": commit}), PORTS.take(), []

    async def connect(data):
        reader, writer = await asyncio.open_connection(*address)
        writers.append(writer)
        writer.write(data)
        return reader

    await server.listen(address)
    yield server, connect
    for writer in writers:
        writer.close()
    await server.close()


async def test_replies_keep_their_order(abci):
    requests = [
        Request(info={}),
        Request(echo={"message": "x" * 70_000}),
        Request(query={}),
        Request(flush={}),
    ]
    reader = await abci[1](b"".join(frame(request.SerializeToString()) for request in requests))
    replies = [Response.FromString(await read_frame(reader)) for _ in requests]
    assert [reply.WhichOneof("value") for reply in replies] == ["info", "echo", "exception", "flush"]
    assert len(replies[1].echo.message) == 70_000


@pytest.mark.parametrize("data", [b"\xff" * 12, b"\xff\xff\xff\x7f", frame(b"\xff\xff")])
async def test_a_connection_that_does_not_speak_abci_is_closed(abci, data):
    assert await (await abci[1](data)).read() == b""


async def test_a_failed_commit_is_not_answered_and_stops_the_engine(abci):
    server, connect = abci
    assert await (await connect(frame(Request(commit={}).SerializeToString()))).read() == b""
    with pytest.raises(Halt, match="disk is full"):
        await server.fail_with_handlers()
