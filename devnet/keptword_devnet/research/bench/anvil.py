"""The same workload on anvil: signed beforehand, sent in batches of 500, and mined after each batch."""

import os
import shutil
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import orjson

from keptword.errors import Refusal
from keptword_devnet.research.bench.wire import Connection, require
from keptword_devnet.research.bench.workload import BATCH, BUYERS, SELLERS, Deal

_FEES = {"gas": hex(200_000), "maxFeePerGas": hex(10**12), "maxPriorityFeePerGas": "0x1"}


def find_tools() -> tuple[Path, Path]:
    """Anvil's own executable, not npm's wrapper around it, and solcjs."""
    modules = Path(os.environ.get("KEPTWORD_TOOLS", ".tools")) / "node_modules"
    anvil = next(modules.glob("@foundry-rs/anvil-*/bin/anvil"), None) or shutil.which("anvil")
    solc = next(modules.glob(".bin/solcjs"), None) or shutil.which("solcjs")
    if not anvil or not solc:
        raise Refusal("anvil_missing", "anvil or solcjs is missing; run `make anvil`, or pass --no-anvil")
    return Path(anvil), Path(solc)


@cache
def _compiled(solc: Path) -> tuple[str, dict[str, str]]:
    request = {
        "language": "Solidity",
        "sources": {"Escrow.sol": {"content": Path(__file__).with_name("Escrow.sol").read_text()}},
        "settings": {
            "optimizer": {"enabled": True},
            "outputSelection": {"*": {"*": ["evm.bytecode.object", "evm.methodIdentifiers"]}},
        },
    }
    done = subprocess.run(
        [solc, "--standard-json"], input=orjson.dumps(request), capture_output=True, check=False
    )
    require(b'"contracts"' in done.stdout, f"solcjs failed: {(done.stderr or done.stdout)[:300]!r}")
    evm = orjson.loads(done.stdout[done.stdout.index(b"{") :])["contracts"]["Escrow.sol"]["Escrow"]["evm"]
    return evm["bytecode"]["object"], {
        name.partition("(")[0]: id_ for name, id_ in evm["methodIdentifiers"].items()
    }


@contextmanager
def serving(command: Sequence[str | Path]) -> Iterator[str]:
    """Run a server whose last argument is its port, and give its URL."""
    with socket.create_server(("127.0.0.1", 0)) as reserved:
        port = reserved.getsockname()[1]
    with subprocess.Popen([*command, str(port)], stdout=subprocess.DEVNULL) as server:
        try:
            deadline = time.monotonic() + 60
            while not _listening(port):
                require(server.poll() is None and time.monotonic() < deadline, f"{command[0]} did not start")
                time.sleep(0.02)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _request(method: str, calls: Sequence[Sequence[Any]]) -> bytes:
    return orjson.dumps(
        [{"jsonrpc": "2.0", "id": at, "method": method, "params": p} for at, p in enumerate(calls)]
    )


def _send(link: Connection, request: bytes) -> bytes:
    return link.post("/", request, "application/json")


def _results(reply: bytes) -> list[Any]:
    answers = orjson.loads(reply)
    failure = next((answer for answer in answers if "error" in answer), None)
    require(failure is None, f"anvil answered {failure}")
    return [answer["result"] for answer in sorted(answers, key=lambda answer: answer["id"])]


def anvil_rate(planned: Sequence[Deal]) -> float:
    """Mined transactions a second, over the planned orders."""
    anvil, solc = find_tools()
    bytecode, selectors = _compiled(solc)
    options = ["--silent", "--no-mining", "--gas-limit", "1000000000", "--accounts", str(BUYERS + SELLERS)]
    with serving([anvil, *options, "--host", "127.0.0.1", "--port"]) as url, closing(Connection(url)) as link:

        def ask(method: str, *params: Any) -> Any:
            return _results(_send(link, _request(method, [params])))[0]

        def data(method: str, *words: int) -> str:
            return "0x" + selectors[method] + "".join(f"{word:064x}" for word in words)

        def call(sender: str, value: int, payload: str) -> list[Any]:
            nonces[sender] += 1
            fields = {"from": sender, "to": escrow, "nonce": hex(nonces[sender] - 1), "value": hex(value)}
            return [{**fields, "data": payload, **_FEES}]

        accounts = ask("eth_accounts")
        deployment = ask("eth_sendTransaction", {"from": accounts[0], "data": "0x" + bytecode})
        ask("evm_mine")
        escrow = ask("eth_getTransactionReceipt", deployment)["contractAddress"]
        nonces, deliver_by = Counter([accounts[0]]), int(time.time()) + 10**6
        orders = [
            (order, accounts[deal.buyer], accounts[BUYERS + deal.seller], deal.price)
            for order, deal in enumerate(planned)
        ]
        requests = []
        for start in range(0, len(orders), BATCH):
            group = orders[start : start + BATCH]
            for calls in (
                [call(b, price, data("open", order, int(s, 16), deliver_by)) for order, b, s, price in group],
                [call(s, 0, data("accept", order)) for order, _, s, _ in group],
                [call(b, 0, data("confirm", order)) for order, b, _, _ in group],
            ):
                signed = _results(_send(link, _request("eth_signTransaction", calls)))
                requests.append(_request("eth_sendRawTransaction", [[raw] for raw in signed]))
                requests.append(_request("evm_mine", [[]]))
        started = time.perf_counter()
        replies = [_send(link, request) for request in requests]
        rate = 3 * len(planned) / (time.perf_counter() - started)
        for reply in replies:
            _results(reply)
        for seller, sold in Counter(deal.seller for deal in planned).items():
            score = ask(
                "eth_call", {"to": escrow, "data": data("scores", int(accounts[BUYERS + seller], 16))}
            )
            require(score == "0x" + f"{sold:064x}" * 2, "anvil did not complete every order")
    return rate
