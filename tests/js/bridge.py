"""The JavaScript module in a real Node.js, called from a test. Its errors arrive as the Python SDK's."""

import json
import os
import shutil
import subprocess
from itertools import count
from pathlib import Path

import pytest

import keptword
from keptword.protocol.tx import decode_tx

ROOT = Path(__file__).parents[2]
MODULE = ROOT / "node/keptword/js"


def needed(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(what)
    return found


def tool(name):
    path = ROOT / ".tools/js/node_modules" / name
    needed(path.exists(), "`make js-lint` installs the JavaScript tools")
    return path


def _written(value):
    if isinstance(value, dict):
        return {name: _written(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_written, value)]
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    return {"$bigint": str(value)} if isinstance(value, int) and abs(value) >= 2**53 else value


def _read(value):
    if "$bytes" in value:
        return bytes.fromhex(value["$bytes"])
    return int(value["$bigint"]) if "$bigint" in value else value


def _raised(error):
    match error["name"]:
        case "TxFailed":
            return keptword.TxFailed(error["receipt"])
        case "NotFinal":
            return keptword.NotFinal(error["detail"], [decode_tx(error["tx"]["raw"])])
        case name if name in keptword.__all__:
            return getattr(keptword, name)(error["code"], error["detail"])
    return AssertionError(error["stack"])


class JavaScript:
    """Call it with an async function's body and its variables. The object `kept` lasts from one call to the next."""

    def __init__(self):
        command = [
            needed(shutil.which("node"), "Node.js is not installed"),
            Path(__file__).with_suffix(".mjs"),
        ]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._numbers = count()

    def __call__(self, body, **given):
        self._process.stdin.write(json.dumps({"body": body, "given": _written(given)}).encode() + b"\n")
        self._process.stdin.flush()
        answer = json.loads(self._process.stdout.readline(), object_hook=_read)
        if "error" in answer:
            raise _raised(answer["error"])
        return answer["value"]

    def close(self):
        self._process.kill()
        self._process.communicate()

    def client(self, urls, genesis=None, **options):
        if genesis is not None:
            options["genesis"] = genesis if isinstance(genesis, str) else genesis.to_document()
        name = f"client {next(self._numbers)}"
        self("kept[name] = new Client(urls, options)", name=name, urls=urls, options=options)
        return _Client(self, name)

    def verify(self, function, proof, genesis, subject, pin=None, **options):
        body = (
            f"return {function}(proof, await (pin ? fromPin(pin) : fromGenesis(genesis)), subject, options)"
        )
        document = None if pin else genesis.to_document()
        return self(body, proof=proof, genesis=document, pin=pin, subject=subject, options=options)


class _Client:
    """`client.proved_record("sam", role="buyer")` calls `client.provedRecord("sam", {role: "buyer"})`."""

    def __init__(self, js, name):
        self._js, self.name = js, name

    def __getattr__(self, method):
        first, *rest = method.split("_")
        body = f"return kept[name].{first}{''.join(map(str.title, rest))}(...args)"
        return lambda *args, **options: self._js(body, name=self.name, args=[*args, options])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._js("delete kept[name]", name=self.name)
