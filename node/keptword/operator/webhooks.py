"""One chain event as a Standard Webhooks message, and its delivery to one URL.

A message's id and body depend only on the event, so every attempt, from any relay and any node, sends the same ones.
No text that leaves this module holds a secret, or more of the URL than its origin, as a path may be a secret too.
"""

import hmac
import json
import random
import re
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from keptword.answers.events import ChainEvent
from keptword.client.blocking import Blocking, blocking
from keptword.client.transport import BlockingTransport, CaFile
from keptword.errors import KeptwordError, Refusal

SECRET_PREFIX = "whsec_"
SECRET_BYTES = range(24, 65)
MOST_SECRETS = 4
ATTEMPT_TIMEOUT_S = 15
FIRST_PAUSE_S = 0.5
LONGEST_PAUSE_S = 300
LONGEST_RETRY_AFTER_S = 3600
_GONE = 410


class Message(NamedTuple):
    id: str
    type: str
    cursor: str
    body: bytes


def event_type(event: ChainEvent) -> str:
    """The specification asks for identifiers, and some types are words, such as `mark corrected`."""
    return ".".join(re.sub("[^A-Za-z0-9_]", "_", part) for part in (event["contract"], event["type"]))


def message_of(chain_id: str, event: ChainEvent) -> Message:
    payload = {
        "type": event_type(event),
        "timestamp": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(event["market_time"])),
        "data": event["data"],
        "chain_id": chain_id,
        "cursor": event["cursor"],
        "height": event["height"],
        "tx": event["tx"],
    }
    # The id is hashed because the specification allows no full stop in it, and a chain's id may have one.
    digest = sha256(f"{chain_id} {event['cursor']}".encode()).hexdigest()
    body = json.dumps(payload, separators=(",", ":"), sort_keys=True).encode()
    return Message(f"msg_{digest[:32]}", event_type(event), event["cursor"], body)


def parse_secrets(text: str, source: str) -> list[bytes]:
    """The secrets in `text`, which has several while one replaces another. `source` names it in an error."""
    words = text.split()
    if not 1 <= len(words) <= MOST_SECRETS:
        raise Refusal("bad_secret", f"{source} must hold 1 to {MOST_SECRETS} secrets, and has {len(words)}")
    secrets = []
    for number, word in enumerate(words, 1):
        try:
            secret = b64decode(word.removeprefix(SECRET_PREFIX), validate=True)
        except ValueError:
            secret = b""
        if not word.startswith(SECRET_PREFIX) or len(secret) not in SECRET_BYTES:
            raise Refusal(
                "bad_secret",
                f"secret {number} in {source} is not {SECRET_PREFIX} followed by 24 to 64 bytes in base64. "
                f'To make one: echo "{SECRET_PREFIX}$(head -c 32 /dev/urandom | base64)"',
            )
        secrets.append(secret)
    return secrets


def signed_headers(message: Message, secrets: Sequence[bytes], now: int) -> dict[str, str]:
    content = f"{message.id}.{now}.".encode() + message.body
    signatures = (b64encode(hmac.digest(secret, content, "sha256")).decode() for secret in secrets)
    return {
        "Content-Type": "application/json",
        "User-Agent": "keptword-relay",
        "webhook-id": message.id,
        "webhook-timestamp": str(now),
        "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
    }


def pause_s(failures: int, retry_after: str) -> float:
    """How long to wait after so many failures in a row. The jitter keeps relays from returning in step."""
    doubled: float = FIRST_PAUSE_S * 2 ** min(failures - 1, 32)
    asked = 0.0
    if re.fullmatch("[0-9]{1,15}", retry_after):
        asked = int(retry_after)
    else:
        with suppress(ValueError, OverflowError):
            asked = parsedate_to_datetime(retry_after).timestamp() - time.time()
    return max(min(doubled, LONGEST_PAUSE_S) * random.uniform(0.8, 1), min(asked, LONGEST_RETRY_AFTER_S))


class _Http(Blocking):
    def __init__(self, ca_file: CaFile) -> None:
        self._logic = BlockingTransport(ca_file)

    exchange = blocking(BlockingTransport.exchange)
    close = blocking(BlockingTransport.close)


class Receiver:
    """The URL that gets the messages. `warn` is told of each failed attempt."""

    def __init__(
        self,
        url: str,
        secrets: Sequence[bytes],
        ca_file: CaFile,
        patience_s: int,
        warn: Callable[[str], None],
    ) -> None:
        self.origin, self._target = _split(url)
        self._secrets, self._patience_s, self._warn = secrets, patience_s, warn
        self._http = _Http(ca_file)

    def close(self) -> None:
        self._http.close()

    def deliver(self, message: Message) -> None:
        """Return once the receiver has taken the message. Giving up is an error, so that none is passed over."""
        deadline = time.monotonic() + self._patience_s
        failures = 0
        while (failure := self._attempt(message)) is not None:
            cause, retry_after = failure
            failures += 1
            what = f"{self.origin} did not take {message.type} {message.cursor}: {cause}"
            if (left_s := deadline - time.monotonic()) <= 0:
                raise KeptwordError("undelivered", f"{what}. The next run starts with this event")
            pause = min(pause_s(failures, retry_after), left_s)
            self._warn(f"{what}. Trying again in {pause:.1f} s.")
            time.sleep(pause)

    def _attempt(self, message: Message) -> tuple[str, str] | None:
        """None for a success, and otherwise the cause and any Retry-After."""
        headers = signed_headers(message, self._secrets, int(time.time()))
        try:
            answer = self._http.exchange(self.origin, self._target, message.body, headers, ATTEMPT_TIMEOUT_S)
        except TimeoutError:
            return f"no answer in {ATTEMPT_TIMEOUT_S} s", ""
        except OSError as error:
            return error.strerror or str(error), ""
        if 200 <= answer.status < 300:
            return None
        if answer.status == _GONE:
            raise KeptwordError(
                "receiver_gone",
                f"{self.origin} answered 410 Gone, so it wants no more events. "
                f"The next run starts with {message.type} {message.cursor}",
            )
        advice = "; redirects are not followed, so give the final URL" if 300 <= answer.status < 400 else ""
        return f"HTTP {answer.status}{advice}", answer.headers.get("retry-after", "")


def _split(url: str) -> tuple[str, str]:
    """The origin, and the path with its query."""
    try:
        parts = urlsplit(url.strip())
        is_sound = parts.scheme in ("http", "https") and parts.port != 0 and bool(parts.hostname)
    except ValueError:
        is_sound = False
    if not is_sound or re.search(r"[\x00-\x20\x7f]", parts.netloc):
        raise Refusal("bad_url", "the receiver's URL must be like https://shop.example/webhooks")
    if "@" in parts.netloc:
        raise Refusal("bad_url", "the receiver's URL may not hold a login; the signature proves the sender")
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return f"{parts.scheme}://{parts.netloc}", quote(target, safe="%/?:@!$&'()*+,;=", errors="replace")
