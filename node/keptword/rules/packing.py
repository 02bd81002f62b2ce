"""The codec for what a node writes and reads many times in each block.

It gives the same bytes and values as that of `protocol.encoding` in under half the time. It stands apart because
importing its library would make every command start a tenth later, so no module that a client needs may use it.
"""

from collections.abc import Callable
from typing import Any

from msgspec.msgpack import Decoder, Encoder

pack: Callable[[Any], bytes] = Encoder().encode
unpack: Callable[[bytes], Any] = Decoder().decode
"""Only for bytes that we wrote ourselves."""
