"""Runs a node in the foreground: store, ledger, engine and API. `python -m keptword.operator.run HOME`."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from keptword.api.server import ApiSettings, serve
from keptword.client.keyfile import PASSPHRASE_VARIABLE, load_key
from keptword.errors import Halt, KeptwordError
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.node.node import Node
from keptword.operator import engines, lock
from keptword.operator.config import Config
from keptword.operator.control import serve_snapshots
from keptword.operator.files import allow_open_files, read_text, writing
from keptword.operator.home import PEERS, Home
from keptword.operator.logs import start_logging
from keptword.operator.tls import Certificates
from keptword.protocol.genesis import BUILT_INS
from keptword.rules.linking import Contracts
from keptword.rules.upgrade import rules_at

PROGRESS_SECONDS = 2
# A block allocates objects by the hundred thousand and frees nearly all of them by reference counting, so
# collecting at Python's usual pace would mostly walk the mempool and the caches for nothing.
_GC_THRESHOLDS = (100_000, 20, 100)

log = logging.getLogger("keptword.node")


def main(home: Path) -> int:
    try:
        run(home)
    except KeptwordError:
        return 1
    return 0


def preload(home: Path) -> None:
    """Do now what forked nodes would each do for themselves. Each will report its own bad files."""
    with suppress(KeptwordError):
        genesis = Home(home).genesis()
        engines.import_engine(genesis.engine)
        _compile_built_ins(Contracts(genesis, rules_at(genesis, (), 0)))
        load_key(home / Home(home).config().key_file)
    _loop_factory()


def _compile_built_ins(contracts: Contracts) -> None:
    """The first order would otherwise wait for this, and its block would be late."""
    for name in BUILT_INS:
        contracts.program(lambda _: None, name)


def run(path: Path, signed_up_to: int | None = None) -> int:
    """Run until SIGTERM or SIGINT, and return the height reached. A failure is logged, then raised."""
    start_logging(path.absolute().name, "info")
    try:
        return _run(Home(path.absolute()), signed_up_to)
    except KeptwordError as error:
        log.critical("%s", error.detail, extra={"code": error.code})
        raise
    except OSError as error:
        detail = f"{error}; check the disk, and that this user owns {path}"
        log.critical("%s", detail, extra={"code": "system_error"})
        raise Halt("system_error", detail) from error
    except Exception as error:
        detail = f"a fault in keptword stopped the node: {error!r}; start it again, and report this line"
        log.critical("%s", detail, extra={"code": "internal_error"}, exc_info=True)
        raise Halt("internal_error", detail) from error


def _run(home: Home, signed_up_to: int | None) -> int:
    config = home.config()
    start_logging(config.name, config.log_level)
    genesis = home.genesis()
    passphrase = _passphrase(home, config)
    key = load_key(home.path / config.key_file, passphrase)
    certificates = Certificates(home.path, config, passphrase)
    if genesis.engine == "cometbft":
        make_engine = engines.cometbft(home, config, key, signed_up_to)
    else:
        make_engine = engines.embedded(home, config, key, certificates, signed_up_to)
    allow_open_files()
    gc.set_threshold(*_GC_THRESHOLDS)
    with lock.hold(home.path, as_node=True):
        with writing(home.data):
            home.data.mkdir(mode=0o700, exist_ok=True)
        with (
            closing(LevelStore(home.ledger)) as store,
            asyncio.Runner(loop_factory=_loop_factory()) as runner,
        ):
            ledger = Ledger(genesis, store)
            _refuse_to_replace_lost_blocks(ledger, store, key.address)
            _compile_built_ins(ledger.contracts)
            role = "validator" if any(each.key == key.address for each in ledger.validators) else "observer"
            facts = {
                "chain_id": genesis.chain_id,
                "genesis_hash": genesis.hash.hex(),
                "engine": genesis.engine,
            }
            log.info("starting", extra={**facts, "role": role, "key": key.address, "pid": os.getpid()})
            if (len(ledger.validators) > 1 or role == "observer") and not home.peers():
                log.warning("%s lists no peers, so this node waits for others to dial it", home.path / PEERS)
            runner.run(_serve(home, config, ledger, store, certificates, make_engine))
    log.info("stopped", extra={"height": ledger.tip.height})
    return ledger.tip.height


def _refuse_to_replace_lost_blocks(ledger: Ledger, store: LevelStore, address: str) -> None:
    """Any other node gets lost blocks back, from its peers or from CometBFT's store, and its record of votes keeps it
    from signing others. A lone validator on the embedded engine has only its ledger.
    """
    is_alone = [validator.key for validator in ledger.validators] == [address]
    if is_alone and ledger.genesis.engine != "cometbft" and ledger.tip.height < store.acknowledged_height:
        raise Halt(
            "database_damaged",
            f"the database in {store.path} is damaged: it held block {store.acknowledged_height}, and now ends at "
            f"{ledger.tip.height}. As the only validator, this node would sign other blocks in their place. Restore "
            "a backup of an observer that has them; or, to give them up, back this node up and restore that",
        )


async def _serve(
    home: Home,
    config: Config,
    ledger: Ledger,
    store: LevelStore,
    certificates: Certificates,
    make_engine: engines.EngineMaker,
) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, certificates.reload)
    settings = ApiSettings(
        host=config.api.listen.host,
        port=config.api.listen.port,
        ssl_context=certificates.api,
        cors_origins=config.api.cors_origins,
        name=config.name,
        limits=config.api.limits,
        private=config.api.private,
        tokens_file=home.path / config.api.tokens_file,
        rate=config.api.rate,
        trusted_proxies=config.api.trusted_proxies,
    )
    async with AsyncExitStack() as stack:
        node = Node(ledger)
        stack.push_async_callback(node.close)
        node.engine = engine = make_engine(node)
        await stack.enter_async_context(serve_snapshots(home, store))
        api = await stack.enter_async_context(serve(node, settings))
        for port in certificates.validity:
            api.metrics.publish(
                f"{port}_certificate_expiry_seconds",
                "Until this port's TLS certificate expires. It is negative afterwards.",
                partial(certificates.seconds_left, port),
            )
        log.info("serving", extra={"url": api.url, "height": ledger.tip.height})
        gc.freeze()
        await _until_one_ends(
            engine.run(), api.halted(), stop.wait(), _log_progress(node), certificates.watch()
        )


async def _until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    ended, others = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    for task in ended:
        task.result()


async def _log_progress(node: Node) -> None:
    """A line now and then while blocks come, and none while they do not."""
    changed, logged = asyncio.Event(), node.ledger.tip.height
    node.listeners.append(changed.set)
    while await changed.wait():
        changed.clear()
        tip = node.ledger.tip
        if tip.height != logged:
            logged = tip.height
            facts = {"height": tip.height, "app_hash": tip.app_hash.hex(), "mempool": len(node.mempool)}
            log.info("committed", extra=facts)
            await asyncio.sleep(PROGRESS_SECONDS)


def _passphrase(home: Home, config: Config) -> str | None:
    """Taken out of the environment, so that the processes which the node starts do not inherit it."""
    from_environment = os.environ.pop(PASSPHRASE_VARIABLE, None)
    if config.passphrase_file is None:
        return from_environment
    path = home.path / os.path.expandvars(config.passphrase_file)
    return read_text(path, "bad_config").removesuffix("\n")


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop
    return uvloop.new_event_loop


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else "Usage: python -m keptword.operator.run HOME")
