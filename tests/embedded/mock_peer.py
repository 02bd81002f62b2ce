"""A peer with a real key and a real link, whose every word is up to the test."""

import asyncio
from contextlib import asynccontextmanager

from keptword.engines.embedded.dialling import dial, fetch_greeting, open_session
from keptword.engines.embedded.messages import Status, encode_message
from keptword.protocol.certificate import Vote, vote_message
from keptword.testing import named_key
from tests.embedded.cluster import until


class MockPeer:
    def __init__(self, key, genesis, link):
        self.key = key
        self.genesis = genesis
        self.link = link
        self.heard = []
        self.on_message = lambda message: None
        self.task = asyncio.create_task(link.run(self._deliver))

    def _deliver(self, _peer, message):
        self.heard.append(message)
        self.on_message(message)

    def of_kind(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def say(self, message):
        self.link.send(encode_message(message))

    def claim(self, height):
        self.say(Status(height, False, False, b"life"))

    def vote(self, kind, height, round, block_hash):
        signature = self.key.sign(vote_message(self.genesis, kind, height, round, block_hash))
        return Vote(kind, height, round, block_hash, self.key.public, signature)


@asynccontextmanager
async def mock_peer(name, member):
    key = named_key(name)
    async with open_session(None) as session:
        greeting = await fetch_greeting(session, member.url)
        async with dial(session, member.url, key, greeting) as link:
            peer = MockPeer(key, member.node.ledger.genesis, link)
            try:
                await until(lambda: key.address in member.linked)
                yield peer
            finally:
                link.end("the test is over")
                await peer.task
