"""The two clients. They have the same methods, and differ in how they wait."""

from collections.abc import Mapping
from typing import Self

from keptword.client.blocking import blocking
from keptword.client.credentials import Credentials, Token
from keptword.client.home import default_token, load_genesis
from keptword.client.pin import with_pin
from keptword.client.reading import BlockingReading
from keptword.client.sending import GenesisSource, NodeUrls, Sending
from keptword.client.topics.contracts import BlockingContracts, Contracts
from keptword.client.topics.escrow import BlockingEscrow, Escrow
from keptword.client.topics.money import BlockingMoney, Money
from keptword.client.topics.reputation import BlockingScores, Scores
from keptword.client.transport import BlockingTransport, CaFile
from keptword.client.verifying import BlockingVerifying
from keptword.protocol.genesis import Genesis

DEFAULT_TIMEOUT_S = 30.0


class _Topics(Escrow, Money, Contracts, Scores):
    """Every method, over either transport."""


class AsyncClient(_Topics):
    """`Client` for asyncio. Use it with `async with`, or await `close()`."""

    def __init__(
        self,
        nodes: NodeUrls = None,
        *,
        genesis: GenesisSource = None,
        ca_file: CaFile = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        token: Token = None,
        basic_auth: tuple[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        pin: str | None = None,
    ) -> None:
        from keptword.client.async_transport import AsyncTransport

        credentials = _credentials(nodes, token, basic_auth, headers)
        super().__init__(nodes, _pinned(genesis, pin), AsyncTransport(ca_file), timeout_s, credentials)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class Client(
    BlockingEscrow, BlockingMoney, BlockingContracts, BlockingScores, BlockingVerifying, BlockingReading
):
    """A connection to a chain through any of its nodes. Threads may share it.

    `nodes` is a URL or several; without it, the devnet in KEPTWORD_HOME is used. `genesis` is what proofs are
    checked against. `ca_file` replaces the system's certificate authorities. `timeout_s` bounds each request,
    with all its retries and its wait for finality.

    `token` opens a private node: one for all, or each node's by its URL. It defaults to KEPTWORD_TOKEN, and then,
    if no node is named, to the devnet's. `basic_auth`, a user and a password, and `headers` are for a proxy.

    With a `pin`, proofs are checked from that block on, so that validators who left before it can forge none.
    """

    def __init__(
        self,
        nodes: NodeUrls = None,
        *,
        genesis: GenesisSource = None,
        ca_file: CaFile = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        token: Token = None,
        basic_auth: tuple[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        pin: str | None = None,
    ) -> None:
        credentials = _credentials(nodes, token, basic_auth, headers)
        self._logic = _Topics(
            nodes, _pinned(genesis, pin), BlockingTransport(ca_file), timeout_s, credentials
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = blocking(Sending.close)
    get = blocking(Sending.get)
    chain_id = blocking(Sending.chain_id)
    sign = blocking(Sending.sign)
    call = blocking(Sending.call)
    send = blocking(Sending.send)
    send_batch = blocking(Sending.send_batch)


def _pinned(genesis: GenesisSource, pin: str | None) -> GenesisSource:
    if pin is None:
        return genesis
    return with_pin(genesis if isinstance(genesis, Genesis) else load_genesis(genesis), pin)


def _credentials(
    nodes: NodeUrls, token: Token, basic_auth: tuple[str, str] | None, headers: Mapping[str, str] | None
) -> Credentials:
    return Credentials(
        default_token() if token is None and nodes is None else token, basic_auth, headers or {}
    )
