"""Finding free ports on loopback.

Seconds pass between picking a port and a node's listening on it, in which a devnet that starts beside this one could
pick it too. So a process claims each pick by holding the UDP port of the same number, which is in no node's way.
"""

import atexit
import secrets
import socket
from collections import deque
from collections.abc import Iterable

from keptword.errors import Refusal
from keptword.operator.addresses import Address

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 7700
# Below the range that kernels hand to outgoing connections, one of which could take a stopped node's port.
_CHOICES = range(10_000, 32_000)
_TRIES = 1000
MAX_CLAIMS = 100
"""Enough for the largest devnet, and well below the number of files that a process may have open."""

_claims: deque[socket.socket] = deque()


def is_free(address: Address) -> bool:
    try:
        socket.create_server(
            address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET
        ).close()
    except OSError:
        return False
    return True


def _claim(address: Address) -> bool:
    """It lasts until this process ends, or has made `MAX_CLAIMS` more."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    try:
        claim.bind(address)
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    if len(_claims) > MAX_CLAIMS:
        _claims.popleft().close()
    return True


@atexit.register
def _give_up_claims() -> None:
    while _claims:
        _claims.pop().close()


def need_free(address: Address, node_name: str) -> None:
    if not is_free(address):
        raise Refusal(
            "port_taken",
            f"port {address.port}, which {node_name} needs, is taken or not permitted; "
            "free it, or run `keptword devnet up --port 0` to pick free ports",
        )


class Ports:
    """Hands out free ports, each once, and none of those that the devnet has already."""

    def __init__(self, in_use: Iterable[int] = ()) -> None:
        self._given = set(in_use)

    def take(self, preferred: int | None = None) -> Address:
        for attempt in range(_TRIES):
            address = Address(LOOPBACK, preferred if preferred and not attempt else secrets.choice(_CHOICES))
            if (
                address.port not in self._given
                and is_free(address)
                and (address.port == preferred or _claim(address))
            ):
                self._given.add(address.port)
                return address
        raise Refusal("port_taken", f"found no free port on {LOOPBACK}; is the loopback interface up?")
