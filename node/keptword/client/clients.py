"""The two clients. They have the same methods, and differ in how they wait."""

from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from keptword.client.sending import GenesisSource, NodeUrls
from keptword.client.trading import Trading
from keptword.client.transport import BlockingTransport, CaFile

DEFAULT_TIMEOUT_S = 30.0

_Args = ParamSpec("_Args")
_Answer = TypeVar("_Answer")


class AsyncClient(Trading):
    """`Client` for asyncio. Use it with `async with`, or await `close()`."""

    def __init__(
        self,
        nodes: NodeUrls = None,
        *,
        genesis: GenesisSource = None,
        ca_file: CaFile = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        from keptword.client.async_transport import AsyncTransport

        super().__init__(nodes, genesis, AsyncTransport(ca_file), timeout_s)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _finish(work: Coroutine[Any, Any, _Answer]) -> _Answer:
    try:
        work.send(None)
    except StopIteration as finished:
        return cast(_Answer, finished.value)
    raise AssertionError("nothing suspends over the blocking transport")


def _blocking(
    method: Callable[Concatenate[Trading, _Args], Coroutine[Any, Any, _Answer]],
) -> Callable[Concatenate["Client", _Args], _Answer]:
    @wraps(method)
    def run(client: "Client", /, *args: _Args.args, **options: _Args.kwargs) -> _Answer:
        return _finish(method(client._logic, *args, **options))

    return run


def _blocking_stream(
    method: Callable[Concatenate[Trading, _Args], AsyncGenerator[_Answer, None]],
) -> Callable[Concatenate["Client", _Args], Generator[_Answer, None, None]]:
    @wraps(method)
    def run(
        client: "Client", /, *args: _Args.args, **options: _Args.kwargs
    ) -> Generator[_Answer, None, None]:
        stream = method(client._logic, *args, **options)
        try:
            while True:
                yield _finish(stream.asend(None))
        except StopAsyncIteration:
            return
        finally:
            _finish(stream.aclose())

    return run


class Client:
    """A connection to a chain through any of its nodes. Threads may share it.

    `nodes` is a URL or several; without it, the devnet in KEPTWORD_HOME is used. `genesis` is what proofs are
    checked against. `ca_file` replaces the system's certificate authorities. `timeout_s` bounds each request,
    with all its retries and its wait for finality.
    """

    def __init__(
        self,
        nodes: NodeUrls = None,
        *,
        genesis: GenesisSource = None,
        ca_file: CaFile = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        self._logic = Trading(nodes, genesis, BlockingTransport(ca_file), timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _blocking(Trading.close)
    get = _blocking(Trading.get)
    page = _blocking(Trading.page)
    chain_id = _blocking(Trading.chain_id)
    sign = _blocking(Trading.sign)
    call = _blocking(Trading.call)
    send = _blocking(Trading.send)
    send_batch = _blocking(Trading.send_batch)
    status = _blocking(Trading.status)
    block = _blocking(Trading.block)
    account = _blocking(Trading.account)
    address = _blocking(Trading.address)
    receipt = _blocking(Trading.receipt)
    order = _blocking(Trading.order)
    orders = _blocking(Trading.orders)
    reputation = _blocking(Trading.reputation)
    genesis = _blocking(Trading.genesis)
    proved_record = _blocking(Trading.proved_record)
    proved_receipt = _blocking(Trading.proved_receipt)
    receipt_proof = _blocking(Trading.receipt_proof)
    segments = _blocking(Trading.segments)
    prediction = _blocking(Trading.prediction)
    history = _blocking(Trading.history)
    rankings = _blocking(Trading.rankings)
    add_member = _blocking(Trading.add_member)
    mint = _blocking(Trading.mint)
    transfer = _blocking(Trading.transfer)
    add_category = _blocking(Trading.add_category)
    advance_clock = _blocking(Trading.advance_clock)
    open_order = _blocking(Trading.open_order)
    accept = _blocking(Trading.accept)
    decline = _blocking(Trading.decline)
    cancel = _blocking(Trading.cancel)
    withdraw = _blocking(Trading.withdraw)
    ship = _blocking(Trading.ship)
    deliver = _blocking(Trading.deliver)
    confirm = _blocking(Trading.confirm)
    dispute = _blocking(Trading.dispute)
    rule = _blocking(Trading.rule)
    amend = _blocking(Trading.amend)
    call_off = _blocking(Trading.call_off)
    events = _blocking_stream(Trading.events)
