"""Keeps one link to every node that we can reach or that can reach us."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Protocol

from aiohttp import ClientError, ClientSession, WSServerHandshakeError

from keptword.engines.embedded.addresses import AddressBook
from keptword.engines.embedded.dialling import dial, fetch_greeting, open_session
from keptword.engines.embedded.handshake import Listener
from keptword.engines.embedded.link import Link
from keptword.engines.embedded.listening import PeerPort
from keptword.engines.embedded.messages import Addresses, Message, encode_message
from keptword.engines.embedded.settings import EmbeddedSettings
from keptword.errors import Refusal
from keptword.protocol.keys import Key

log = logging.getLogger(__name__)

SILENCE_S = 6
EXPULSION_S = 10
FIRST_REDIAL_S = 0.05
LAST_REDIAL_S = 1.0


class Client(Protocol):
    """Whom the transport works for."""

    def is_validator(self, key: str) -> bool: ...

    def is_admitted(self, key: str) -> bool: ...

    def connected(self, peer: str) -> None: ...

    def disconnected(self, peer: str) -> None: ...

    def receive(self, peer: str, message: Message) -> None: ...


class Transport:
    def __init__(self, client: Client, key: Key, genesis_hash: bytes, settings: EmbeddedSettings) -> None:
        self.links: dict[str, Link] = {}
        self.problems: dict[str, str] = {}
        """Why a URL cannot be linked to, for the operator."""
        self._client = client
        self._key = key
        self._genesis_hash = genesis_hash
        self._settings = settings
        self._expelled_until_s: dict[str, float] = {}
        self._news = asyncio.Event()
        self._addresses = AddressBook(settings.data_dir, genesis_hash, client.is_validator)
        if settings.advertise_url:
            self._addresses.advertise(key, settings.advertise_url)
        self._heard_addresses: dict[str, Addresses] = {}
        self.listening = PeerPort(Listener(key, genesis_hash), self._screen, self._carry)

    def send(self, peer: str, data: bytes) -> None:
        if link := self.links.get(peer):
            link.send(data)

    def expel(self, peer: str, reason: str) -> None:
        log.warning("ignoring the peer %s for %d s: %s", peer, EXPULSION_S, reason)
        self._expelled_until_s[peer] = time.monotonic() + EXPULSION_S
        if link := self.links.get(peer):
            link.end("it was expelled")
            self._unlink(link)

    def validators_changed(self) -> None:
        """Addresses that we heard before their keys were validators' count now."""
        for peer, addresses in [*self._heard_addresses.items()]:
            self._deliver(peer, addresses)
        self._news.set()

    async def run(self) -> None:
        """Keep dialling until cancelled. `listening` must be open."""
        diallers: dict[str, asyncio.Task[None]] = {}
        session = open_session(self._settings.client_ssl)
        swept_s = time.monotonic()
        try:
            while True:
                self._news.clear()
                urls = {*self._settings.peers, *self._addresses.urls().values()}
                for url in urls - diallers.keys():
                    diallers[url] = asyncio.create_task(self._keep_dialling(session, url))
                for url, task in [*diallers.items()]:
                    if task.done():
                        diallers.pop(url).result()
                if (now_s := time.monotonic()) >= swept_s + 1:
                    self._sweep(now_s, paused_s=now_s - swept_s - 1)
                    swept_s = now_s
                with suppress(TimeoutError):
                    async with asyncio.timeout(swept_s + 1.01 - now_s):
                        await self._news.wait()
        finally:
            for task in diallers.values():
                task.cancel()
            await asyncio.gather(*diallers.values(), return_exceptions=True)
            await session.close()

    def _sweep(self, now_s: float, paused_s: float) -> None:
        self.listening.sweep()
        self._expelled_until_s = {
            peer: end_s for peer, end_s in self._expelled_until_s.items() if end_s > now_s
        }
        for link in self.links.values():
            # While our own loop stood still, we could not have heard anyone.
            if now_s - link.heard_s > SILENCE_S + paused_s:
                link.end("it fell silent")
            elif not link.dialled and not self._client.is_admitted(link.peer):
                link.end("it is no longer a validator or observer")

    def _screen(self, peer: str) -> None:
        if peer == self._key.address or not self._client.is_admitted(peer):
            raise Refusal("stranger", "this key is not another validator or an observer of this chain")
        if peer in self._expelled_until_s:
            raise Refusal("expelled", "this key has just broken the protocol")

    async def _keep_dialling(self, session: ClientSession, url: str) -> None:
        pause_s, peer = FIRST_REDIAL_S, ""
        while url in self._settings.peers or url in self._addresses.urls().values():
            if peer == self._key.address or peer in self.links or peer in self._expelled_until_s:
                await asyncio.sleep(LAST_REDIAL_S)
                continue
            started_s = time.monotonic()
            try:
                peer = await self._dial(session, url)
            except (Refusal, ClientError, OSError, ValueError) as error:
                problem = _describe(error)
                if self.problems.get(url) != problem:
                    log.info("cannot link to %s: %s", url, problem)
                self.problems[url] = problem
            lasted = time.monotonic() - started_s > SILENCE_S
            pause_s = FIRST_REDIAL_S if lasted else min(2 * pause_s, LAST_REDIAL_S)
            await asyncio.sleep(pause_s)
        self.problems.pop(url, None)

    async def _dial(self, session: ClientSession, url: str) -> str:
        """Link to whoever listens at `url`, unless there is no need. Returns their key when that is over."""
        host = await fetch_greeting(session, url)
        if host.greeting.genesis_hash != self._genesis_hash:
            raise Refusal("wrong_chain", "it runs a chain with another genesis")
        peer = host.greeting.key.hex()
        if peer == self._key.address or peer in self.links or peer in self._expelled_until_s:
            self.problems.pop(url, None)
            return peer
        async with dial(session, url, self._key, host) as link:
            self.problems.pop(url, None)
            await self._carry(link)
        return peer

    async def _carry(self, link: Link) -> None:
        peer = link.peer
        if old := self.links.get(peer):
            # When two nodes dial each other at once, both keep the link that the lower key dialled.
            if old.dialled != link.dialled and old.dialled == (self._key.address < peer):
                return
            old.end("a newer link replaces it")
        else:
            log.info("linked to %s", peer)
        self.links[peer] = link
        self._client.connected(peer)
        link.send(encode_message(self._addresses.message()))
        try:
            reason = await link.run(self._deliver)
            if self.links.get(peer) is link:
                log.info("lost the link to %s: %s", peer, reason)
        except Refusal as refusal:
            log.warning("dropped the link to %s: %s", peer, refusal.detail)
            # Anyone on the path can spoil a MAC, so only what passed it is held against the peer.
            if refusal.code != "bad_mac":
                self.expel(peer, refusal.detail)
        finally:
            self._unlink(link)

    def _unlink(self, link: Link) -> None:
        if self.links.get(link.peer) is link:
            del self.links[link.peer]
            self._heard_addresses.pop(link.peer, None)
            self._client.disconnected(link.peer)

    def _deliver(self, peer: str, message: Message) -> None:
        if not isinstance(message, Addresses):
            self._client.receive(peer, message)
            return
        self._heard_addresses[peer] = message
        try:
            learned = self._addresses.learn(message.addresses)
        except Refusal as refusal:
            self.expel(peer, refusal.detail)
            return
        if learned:
            self._news.set()
            data = encode_message(self._addresses.message())
            for link in self.links.values():
                link.send(data)


def _describe(error: Exception) -> str:
    if isinstance(error, WSServerHandshakeError) and error.status == 403:
        return "it does not admit our key: an admin must add us as a validator or observer, or it is behind"
    return "it does not answer in time" if isinstance(error, TimeoutError) else str(error)
