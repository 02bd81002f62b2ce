"""Devnets that start side by side never pick the same port."""

import socket
import subprocess
import sys

import psutil

from keptword_devnet.launcher import ports

PICK_ELSEWHERE = """
import sys
from keptword_devnet.launcher import ports
ports._CHOICES = [int(sys.argv[1])]
print(ports.Ports().take())
"""


def test_a_picked_port_is_picked_by_no_other_process_and_a_node_can_still_listen_on_it():
    address = ports.Ports().take()
    command = [sys.executable, "-c", PICK_ELSEWHERE, str(address.port)]
    assert "found no free port" in subprocess.run(command, capture_output=True, text=True).stderr
    socket.create_server(address).close()
    assert ports.Ports().take(address.port) == address


def test_only_so_many_picks_are_held():
    for _ in range(ports.MAX_CLAIMS + 20):
        ports.Ports().take()
    assert len(psutil.Process().net_connections("udp")) == ports.MAX_CLAIMS
