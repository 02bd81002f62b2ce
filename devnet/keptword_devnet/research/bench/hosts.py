"""Hosts that are far apart: a network namespace for each, and a thread that carries their packets with a delay.

Many kernels lack netem, so each namespace's only way out is a TUN device, whose other end we hold. A packet goes to
another of our hosts or nowhere. The namespaces have no names, so they vanish with the last process that uses them.
"""

import ctypes
import fcntl
import os
import select
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import combinations
from typing import NamedTuple

from keptword.errors import Refusal
from keptword_devnet.research.bench.wire import TIMEOUT_SECONDS

MTU_BYTES = 1500
MAX_QUEUED_PACKETS = 50_000
"""Any more are lost, as on a real link."""

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_DEVICE = "wan"
_IPV4_DESTINATION = slice(16, 20)
_LONGEST_REST_S = 0.1


class Host(NamedTuple):
    address: str
    namespace: int
    tun: int

    @contextmanager
    def entered(self) -> Iterator[None]:
        """The sockets, threads and processes that this thread makes meanwhile are on this host, and stay there."""
        with _returning():
            _call_libc("setns", self.namespace, _CLONE_NEWNET)
            yield


@contextmanager
def distant_hosts(count: int, delay_s: float) -> Iterator[list[Host]]:
    """A packet takes `delay_s` from one to another. This thread moves to a further host, which is near them all."""
    if sys.platform != "linux" or os.geteuid() != 0:
        raise _unavailable("they need Linux and root")
    if not shutil.which("ip"):
        raise _unavailable("the command `ip` is missing; install iproute2")
    with ExitStack() as cleanup:
        try:
            near, *hosts = [_new_host(f"10.77.0.{number}", cleanup) for number in range(1, count + 2)]
        except OSError as error:
            raise _unavailable(f"{error}; a container needs --privileged") from None
        stop = threading.Event()
        carrier = threading.Thread(target=_carry, args=(near, hosts, delay_s, stop), daemon=True)
        carrier.start()
        cleanup.callback(carrier.join)
        cleanup.callback(stop.set)
        with near.entered():
            yield hosts


def round_trips_s(hosts: Sequence[Host]) -> list[float]:
    """For each pair, how long a TCP connection takes to open."""
    durations = []
    for caller, callee in combinations(hosts, 2):
        with callee.entered(), socket.create_server((callee.address, 0)) as server, caller.entered():
            start = time.perf_counter()
            with socket.create_connection(server.getsockname(), TIMEOUT_SECONDS):
                durations.append(time.perf_counter() - start)
    return durations


def _new_host(address: str, cleanup: ExitStack) -> Host:
    def opened(path: str, flags: int) -> int:
        descriptor = os.open(path, flags)
        cleanup.callback(os.close, descriptor)
        return descriptor

    script = (
        "link set lo up\n"
        f"link set {_DEVICE} up mtu {MTU_BYTES} txqueuelen {MAX_QUEUED_PACKETS}\n"
        f"address add {address}/24 dev {_DEVICE}\n"
    )
    with _returning():
        _call_libc("unshare", _CLONE_NEWNET)
        host = Host(address, opened(_OWN_NAMESPACE, os.O_RDONLY), opened("/dev/net/tun", os.O_RDWR))
        fcntl.ioctl(host.tun, _TUNSETIFF, struct.pack("16sH22x", _DEVICE.encode(), _IFF_TUN | _IFF_NO_PI))
        done = subprocess.run(
            ["ip", "-batch", "-"], input=script, capture_output=True, text=True, check=False
        )
    if done.returncode:
        raise _unavailable(f"`ip` said: {done.stderr.strip()}")
    return host


def _carry(near: Host, hosts: Sequence[Host], delay_s: float, stop: threading.Event) -> None:
    tuns = {socket.inet_aton(host.address): host.tun for host in (near, *hosts)}
    queue: deque[tuple[float, int, bytes]] = deque()
    while not stop.is_set():
        rest_s = min(queue[0][0] - time.perf_counter(), _LONGEST_REST_S) if queue else _LONGEST_REST_S
        for source in select.select(tuns.values(), [], [], max(rest_s, 0))[0]:
            packet = os.read(source, MTU_BYTES)
            target = tuns.get(packet[_IPV4_DESTINATION])
            if target is None:
                continue
            if near.tun in (source, target):
                os.write(target, packet)
            elif len(queue) < MAX_QUEUED_PACKETS:
                queue.append((time.perf_counter() + delay_s, target, packet))
        while queue and queue[0][0] <= time.perf_counter():
            _, target, packet = queue.popleft()
            os.write(target, packet)


@contextmanager
def _returning() -> Iterator[None]:
    """Afterwards this thread is back in the namespace that it is in now."""
    with open(_OWN_NAMESPACE, "rb") as origin:
        try:
            yield
        finally:
            if not os.path.samestat(os.fstat(origin.fileno()), os.stat(_OWN_NAMESPACE)):
                _call_libc("setns", origin.fileno(), _CLONE_NEWNET)


def _call_libc(name: str, *arguments: int) -> None:
    """`os` has these only from Python 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}")


def _unavailable(cause: str) -> Refusal:
    return Refusal("namespaces_unavailable", f"this measure cannot make its network namespaces: {cause}")
