"""How two nodes prove their keys to each other and agree on keys for the link between them.

    dialler                                          listener
    GET /peer/1/greeting                    ->
                                            <-       genesis hash, key, challenge
    GET /peer/1/link, with a signed `Hello` ->       the key is admitted, the challenge fresh, the signature true
                                            <-       WebSocket, and a signed `Hello` as its first frame

Each `Hello` carries a one-off X25519 key. After that, a frame costs a MAC and no signature.
"""

import hmac
import os
import re
import time
from collections.abc import Mapping
from typing import NamedTuple, Self

from nacl.bindings import crypto_kx_client_session_keys, crypto_kx_keypair, crypto_kx_server_session_keys
from nacl.exceptions import CryptoError

from keptword.errors import Refusal
from keptword.protocol.keys import Key, verify
from keptword.rules.versions import NEWEST

GREETING_PATH = "/peer/1/greeting"
LINK_PATH = "/peer/1/link"
RULES_HEADER = "Keptword-Newest-Rules"
HELLO_HEADER = "Keptword-Hello"
CHALLENGE_LIFE_MS = 10_000
MAC_BYTES = 32


def _split(data: bytes, *sizes: int) -> list[bytes]:
    if len(data) != sum(sizes):
        raise Refusal("bad_handshake", "it does not speak this version of the peer protocol")
    return [data[sum(sizes[:index]) :][:size] for index, size in enumerate(sizes)]


def announce_rules() -> dict[str, str]:
    """HTTP headers that name our newest rules. The first release ignores them, where it would refuse a new message."""
    return {RULES_HEADER: str(NEWEST.version)}


def announced_rules(headers: Mapping[str, str]) -> int:
    """The first release says nothing. The handshake does not cover this, so it serves only as advice to the admins."""
    text = headers.get(RULES_HEADER, "")
    return int(text) if re.fullmatch("[1-9][0-9]{0,8}", text) else 1


class Greeting(NamedTuple):
    genesis_hash: bytes
    key: bytes
    challenge: bytes

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(*_split(data, 32, 32, 32))


class Hello(NamedTuple):
    key: bytes
    challenge: bytes
    exchange_key: bytes
    signature: bytes

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(*_split(data, 32, 32, 32, 64))


class Session:
    """Authenticates frames. They are numbered, so none can be dropped, repeated or reordered unnoticed."""

    def __init__(self, receive_key: bytes, send_key: bytes) -> None:
        self._receive_key, self._send_key = receive_key, send_key
        self._received = self._sent = 0

    def seal(self, payload: bytes) -> bytes:
        self._sent += 1
        return _mac(self._send_key, self._sent, payload) + payload

    def open(self, frame: bytes) -> memoryview:
        self._received += 1
        payload = memoryview(frame)[MAC_BYTES:]
        if not hmac.compare_digest(frame[:MAC_BYTES], _mac(self._receive_key, self._received, payload)):
            raise Refusal("bad_mac", "a frame was altered on its way")
        return payload


def _mac(key: bytes, number: int, payload: bytes | memoryview) -> bytes:
    mac = hmac.new(key, number.to_bytes(8), "sha256")
    mac.update(payload)
    return mac.digest()


def _dialler_message(greeting: Greeting, key: bytes, exchange_key: bytes) -> bytes:
    return b"keptword/dial/1\n" + b"".join(greeting) + key + exchange_key


def _listener_message(hello: Hello, exchange_key: bytes) -> bytes:
    return b"keptword/accept/1\n" + b"".join(hello) + exchange_key


def _forged() -> Refusal:
    return Refusal("bad_handshake", "the handshake's signature or one-off key does not hold")


class Dialling:
    def __init__(self, key: Key, greeting: Greeting) -> None:
        self._greeting = greeting
        self._public, self._secret = crypto_kx_keypair()
        signature = key.sign(_dialler_message(greeting, key.public, self._public))
        self.hello = Hello(key.public, greeting.challenge, self._public, signature)

    def finish(self, reply: Hello) -> Session:
        if not verify(self._greeting.key, _listener_message(self.hello, reply.exchange_key), reply.signature):
            raise _forged()
        try:
            return Session(*crypto_kx_client_session_keys(self._public, self._secret, reply.exchange_key))
        except CryptoError:
            raise _forged() from None


class Listener:
    """Keeps nothing for strangers: a challenge is its own time of issue under our MAC."""

    def __init__(self, key: Key, genesis_hash: bytes) -> None:
        self._key = key
        self._genesis_hash = genesis_hash
        self._secret = os.urandom(32)
        self._last_issued_ns: dict[bytes, int] = {}

    def greet(self) -> Greeting:
        return self._greeting(time.monotonic_ns())

    def _greeting(self, issued_ns: int) -> Greeting:
        challenge = issued_ns.to_bytes(8) + _mac(self._secret, issued_ns, b"")[:24]
        return Greeting(self._genesis_hash, self._key.public, challenge)

    def accept(self, hello: Hello) -> tuple[Hello, Session]:
        """Call this only for a key that is admitted to the chain."""
        issued_ns = int.from_bytes(hello.challenge[:8])
        greeting = self._greeting(issued_ns)
        oldest_ns = max(
            time.monotonic_ns() - CHALLENGE_LIFE_MS * 10**6, self._last_issued_ns.get(hello.key, 0)
        )
        if not hmac.compare_digest(greeting.challenge, hello.challenge) or issued_ns <= oldest_ns:
            raise Refusal("bad_handshake", "the challenge is not ours, has expired or has been used")
        if not verify(hello.key, _dialler_message(greeting, hello.key, hello.exchange_key), hello.signature):
            raise _forged()
        self._last_issued_ns[hello.key] = issued_ns
        public, secret = crypto_kx_keypair()
        try:
            session = Session(*crypto_kx_server_session_keys(public, secret, hello.exchange_key))
        except CryptoError:
            raise _forged() from None
        return Hello(
            self._key.public, hello.challenge, public, self._key.sign(_listener_message(hello, public))
        ), session
