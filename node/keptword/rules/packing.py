"""The encoder for what a node writes many times in each block.

It gives the same bytes as `protocol.encoding.pack` in under half the time. It stands apart from that one because
importing its library would make every command start a tenth later, so no module that a client needs may use it.
"""

from collections.abc import Callable
from typing import Any

from msgspec.msgpack import Encoder

pack: Callable[[Any], bytes] = Encoder().encode
