"""Sends a chain's events to a receiver, one at a time, and keeps its place in a file.

The file never names an event that is chosen and not yet taken. It moves only after the receiver's answer, so a crash
can repeat one message, with the same id, and can lose none.
"""

import fcntl
import glob
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

import msgspec

from keptword.client.clients import Client
from keptword.client.errors import Unavailable
from keptword.errors import Refusal
from keptword.operator.files import read_text, sync, write_text, writing
from keptword.operator.webhooks import Message, Receiver, event_type, message_of

FORMAT = 1
MOST_UNSAVED = 1000
"""Events that were not chosen move the file only this often. A restart reads at most so many again."""
NODE_PAUSE_S = 2
_CURSOR = re.compile("[0-9]{1,15}-[0-9]{1,9}-[0-9]{1,9}")


class Place(msgspec.Struct, frozen=True):
    format: int
    chain_id: str
    cursor: str | None
    """Null before the first event."""


class _AnyFormat(msgspec.Struct):
    format: int


class CursorFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def held(self) -> Iterator[None]:
        """Two relays on one file would send out of order. The lock has its own file, as saving replaces this one."""
        with writing(self.path):
            lock = self.path.with_name(f"{self.path.name}.lock").open("a")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Refusal(
                    "in_use", f"another relay is using {self.path}; give each its own --cursor-file"
                ) from None
            for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*"):
                if draft.name.removeprefix(f".{self.path.name}.").isdecimal():
                    draft.unlink()  # A relay was killed while it saved.
            yield

    def read(self) -> Place | None:
        if not self.path.exists():
            return None
        text = read_text(self.path, "bad_cursor_file")
        try:
            if (found := msgspec.json.decode(text, type=_AnyFormat).format) != FORMAT:
                raise Refusal(
                    "bad_cursor_file",
                    f"{self.path} has format {found}, and this release reads {FORMAT}; upgrade keptword",
                )
            place = msgspec.json.decode(text, type=Place)
            if place.cursor is None or _CURSOR.fullmatch(place.cursor):
                return place
        except (msgspec.DecodeError, RecursionError):
            pass
        raise Refusal(
            "bad_cursor_file",
            f"{self.path} is damaged, or is no relay's cursor file. Name a new file, "
            "and give --after the `cursor` of the last message that the receiver took",
        )

    def save(self, chain_id: str, cursor: str | None) -> None:
        write_text(self.path, msgspec.json.encode(Place(FORMAT, chain_id, cursor)).decode() + "\n")
        with writing(self.path):
            sync(self.path.parent)


def begin(client: Client, file: CursorFile, after: str | None) -> Place:
    """Make the file. "now" is fixed here, or a restart before the first message would move it."""
    page = client.get("/v1/events", after=after, limit=1)  # The node refuses a cursor that is none.
    place = Place(FORMAT, client.chain_id(), page["cursor"] if after == "now" else after)
    file.save(place.chain_id, place.cursor)
    return place


def relay(
    client: Client,
    file: CursorFile,
    place: Place,
    patterns: Sequence[str],
    receiver: Receiver,
    *,
    follow: bool,
    warn: Callable[[str], None],
) -> Iterator[Message]:
    """Send each event after `place` whose type matches a pattern, and yield it once that is on disk."""
    warned = False
    cursor, unsaved = place.cursor, 0
    while True:
        try:
            if (chain_id := client.chain_id()) != place.chain_id:
                raise Refusal(
                    "wrong_chain",
                    f"{file.path} follows the chain {place.chain_id}, and the node serves {chain_id}; "
                    "name a node of that chain, or a new --cursor-file",
                )
            for event in client.events(cursor, follow=follow):
                cursor, unsaved = event["cursor"], unsaved + 1
                if any(fnmatchcase(event_type(event), pattern) for pattern in patterns):
                    message = message_of(chain_id, event)
                    receiver.deliver(message)
                    file.save(chain_id, cursor)
                    unsaved = 0
                    yield message
                elif unsaved == MOST_UNSAVED:
                    file.save(chain_id, cursor)
                    unsaved = 0
        except Unavailable as error:
            # A stream outlasts an outage only once it has begun, and a relay may come up before its node.
            if not follow or error.code == "wrong_chain":
                raise
            if not warned:
                warn(f"Waiting for a node: {error}.")
            warned = True
            time.sleep(NODE_PAUSE_S)
        else:
            if unsaved:
                file.save(chain_id, cursor)
            return
