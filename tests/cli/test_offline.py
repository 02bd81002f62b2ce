"""What the command does without any node."""

import re
import shlex
import subprocess
from base64 import b64decode
from pathlib import Path

import click
import pytest

from keptword.cli.main import root
from keptword.protocol.tx import decode_tx

CONTRACT = '''"""Café."""
from keptword.host import emit, export


@export
def greet(name: str, times: int = 1) -> None:
    """Say hello."""
    emit("greeted", {"name": name})
'''


def commands(command=root, path="keptword"):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def test_every_command_has_json_and_an_example_of_real_options():
    known = dict(commands())
    for path, command in known.items():
        example = re.search(r"Example:.*?(keptword [^|)\n]*)", command.help or "", re.DOTALL)
        assert example, path
        words = shlex.split(example[1])
        shown = max((each for each in known if words[: len(each.split())] == each.split()), key=len)
        options = {name for param in known[shown].params for name in param.opts + param.secondary_opts}
        assert shown.startswith(path), path
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options, path
        assert isinstance(command, click.Group) or "--json" in options, path


def test_the_manual_lists_every_everyday_command():
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text()
    for path, command in commands():
        if not isinstance(command, click.Group) and re.match(
            r"keptword\.cli\.(?!node)", command.callback.__module__
        ):
            assert f"`{path.removeprefix('keptword ')}" in manual, path


@pytest.mark.parametrize(
    ("line", "status", "expected"),
    [
        ("trsut bob", 2, "usage: .*did you mean 'trust'"),
        ("escrow acept", 2, "usage: .*did you mean 'accept'"),
        ("trust bob --verfy", 2, "usage: .*--verify"),
        ("trust", 2, "usage: Missing argument"),
        ("trust bob --price 1,234", 2, "usage: .*like 12.50"),
        ("trust bob --weights a,b", 2, "usage: .*oldest first"),
        ("members add bob --role seler", 2, "usage: .*did you mean 'seller'"),
        ("trust bob", 1, "no_devnet: .*keptword devnet up"),
        ("trust bob --node http://", 1, "bad_node"),
        ("trust bob --proof missing.json", 1, "system_error: missing.json"),
        ("contract check missing.py", 1, "system_error: missing.py"),
        ("keys show nobody", 1, "no_key"),
        ("keys new ..", 1, "bad_name"),
        ("tx show nonsense", 1, "malformed"),
    ],
)
def test_a_failure_names_its_cause_in_json_too(offline, line, status, expected):
    assert re.match(expected, offline.error(line, status))


def test_json_may_come_first(offline):
    assert offline.text("--json keys list") == offline.text("keys list --json")


def test_a_damaged_devnet_record_is_named(offline):
    offline.home.mkdir()
    for content in ("", "[]", '{"format": 1, "nodes": [3]}', '{"format": 2}'):
        (offline.home / "devnet.json").write_text(content)
        assert re.match("no_devnet: .*devnet.json", offline.error("status"))


def test_even_a_bug_prints_no_traceback(offline, monkeypatch, capsys):
    monkeypatch.setattr("keptword.cli.keys.key_names", lambda: 1 / 0)
    monkeypatch.delenv("KEPTWORD_DEBUG", raising=False)
    with pytest.raises(SystemExit, match="1"):
        root.main(["keys", "list"])
    assert capsys.readouterr().err.startswith("Error: ZeroDivisionError")


def test_keys(offline):
    alice = offline.json("keys new alice")
    assert offline.error("keys new alice").startswith("key_exists")
    assert "did you mean 'alice'" in offline.error("keys show Alise")
    assert offline.json(f"keys import copy {alice['path']}")["address"] == alice["address"]
    assert alice["address"] in offline.text(f"keys show {alice['path']}")
    Path(alice["path"]).chmod(0o644)
    assert "other users can read" in offline.run("keys show alice").stderr
    offline.run("keys new locked --encrypt", input="sesame\nsesame\n")
    (offline.home / "keys/torn.pem").write_text("-----BEGIN")
    listed = [(each["name"], each["address"]) for each in offline.json("keys list")["keys"]]
    assert listed == [
        ("alice", alice["address"]),
        ("copy", alice["address"]),
        ("locked", None),
        ("torn", None),
    ]
    assert offline.error("keys show locked").startswith("passphrase_needed")
    locked = offline.home / "keys/locked.pem"
    assert offline.json(f"keys import again {locked}", env={"KEPTWORD_PASSPHRASE": "sesame"})["encrypted"]


def test_signing_and_decoding_need_no_node(offline):
    alice, bob = (offline.json(f"keys new {name}")["address"] for name in ("alice", "bob"))
    sign = "tx sign token transfer to=@bob amount=12.50 --as alice"
    assert offline.error(sign).startswith("no_genesis")
    assert offline.error(f"{sign} --chain-id far --expires-in 2d").startswith("bad_lifetime")
    signed = offline.json(f"{sign} --chain-id far --out pay.tx")
    tx = decode_tx(Path("pay.tx").read_bytes())
    assert (tx.raw, tx.sender, tx.args) == (b64decode(signed["tx"]), alice, {"amount": 1250, "to": bob})
    assert "exists" in offline.error(f"{sign} --chain-id far --out pay.tx")
    Path("wide.txt").write_text(signed["tx"] + "\r\n", "utf-16")
    for source in ("pay.tx", "wide.txt", signed["tx"], "-"):
        assert offline.json(f"tx show {source}", input=f'{{"tx": "{signed["tx"]}"}}')["id"] == signed["id"]
    Path("pay.tx").write_bytes(tx.raw.replace(b"far", b"car"))
    assert offline.error("tx show pay.tx").startswith("bad_signature")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_contract_is_read_however_it_was_saved(offline, encoding, line_end):
    Path("hello.py").write_bytes(CONTRACT.replace("\n", line_end).encode(encoding))
    assert "greet(name: str, times?: int)\n      Say hello." in offline.text("contract check hello.py")


def test_a_refused_contract_gets_its_file_and_line(offline):
    Path("hello.py").write_text(CONTRACT + "    half = 0.5\n")
    assert offline.error("contract check hello.py").startswith("bad_contract: hello.py:9:")
    Path("hello.py").write_text("")
    assert "Mark a function with @export" in offline.error("contract check hello.py")
    Path("hello.py").write_bytes(f"\n\n{CONTRACT}".encode("cp1252"))
    assert offline.error("contract check hello.py").startswith("bad_contract: hello.py:3: this is not UTF-8")


def test_completion(offline):
    def complete(line):
        typed = {
            "_KEPTWORD_COMPLETE": "bash_complete",
            "COMP_WORDS": line,
            "COMP_CWORD": str(line.count(" ")),
        }
        return [entry.partition(",")[2] for entry in offline.text("", env=typed).split()]

    offline.run("keys new alice")
    assert complete("keptword esc") == ["escrow"]
    assert complete("keptword escrow open --as a") == ["alice"]
    assert complete("keptword trust bob --role s") == ["seller"]
    script = offline.text("completion bash") + "\ncomplete -p keptword"
    assert (
        "_keptword_completion"
        in subprocess.run(["bash", "-ec", script], capture_output=True, text=True).stdout
    )
