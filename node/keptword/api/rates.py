"""Rate limits: who a client is, and whether it has asked too often.

Each client costs one number, the time at which its allowance will be whole again (the generic cell rate algorithm).
At most `clients` of them are kept. Beyond that the one that has been silent longest is forgotten, which can only
favour it: a flood of new addresses locks nobody out, and a client that keeps asking is never forgotten.
"""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address

from keptword.api.settings import Network

MAX_HOPS = 16
_ROUNDING_S = 1e-6


class Limiter:
    def __init__(self, per_second: float, burst_s: float, clients: int) -> None:
        self.per_second = per_second
        self._gap_s = 1 / per_second
        self._burst_s = max(burst_s, self._gap_s)
        self._clients = clients
        self._whole_at: OrderedDict[Hashable, float] = OrderedDict()

    def __len__(self) -> int:
        return len(self._whole_at)

    def wait_s(self, client: Hashable, now: float) -> float:
        """0 if the client may go ahead, which is then counted. A refused request costs it nothing."""
        whole_at = max(self._whole_at.pop(client, now), now)
        wait_s = whole_at + self._gap_s - now - self._burst_s
        is_over = wait_s > _ROUNDING_S
        self._whole_at[client] = whole_at if is_over else whole_at + self._gap_s
        if len(self._whole_at) > self._clients:
            self._whole_at.popitem(last=False)
        return wait_s if is_over else 0


def client_of(peer: str | None, forwarded_for: Sequence[str], proxies: Sequence[Network]) -> bytes:
    """The nearest address that is not a trusted proxy's. For IPv6 it is the /64, as one subscriber has all of that.

    Each proxy appends the address that it saw to X-Forwarded-For, so whatever stands further left is the client's
    own claim.
    """
    client = _parsed(peer or "")
    hops = ",".join(forwarded_for).rsplit(",", MAX_HOPS)[-MAX_HOPS:]
    while hops and client and any(client in network for network in proxies):
        earlier = _parsed(hops.pop().strip())
        if earlier is None:
            break
        client = earlier
    return client.packed[:8] if client else b""


def _parsed(text: str) -> IPv4Address | IPv6Address | None:
    # Some proxies add the port.
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
