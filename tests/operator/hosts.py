"""Hosts in network namespaces, joined by a bridge in a namespace of its own. Nothing leads out of them."""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from tests.support import KEPTWORD


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Host:
    def __init__(self, name, folder, namespace, env):
        self.name, self.folder, self._namespace, self._env = name, folder, namespace, env
        self.home = folder / "keptword"

    def _command(self, script, env):
        # `ip netns exec` gives the command mounts of its own, so only it sees this /etc/hosts.
        script = f'mount --bind "$HOME/../hosts" /etc/hosts\n{script}'
        own = {"HOME": str(self.folder), "ORG": self.name, "HOST": f"{self.name}.example"}
        return {
            "args": ["ip", "netns", "exec", self._namespace, "sh", "-ec", script],
            "env": {"PATH": f"{KEPTWORD.parent}:{os.environ['PATH']}", **self._env, **own, **env},
            "cwd": self.folder,
            "stdin": subprocess.DEVNULL,
        }

    def run(self, script, **env):
        done = subprocess.run(**self._command(script, env), capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, f"{self.name}: {script}\n{done.stderr}"
        return done.stdout

    @contextmanager
    def running(self, command, **env):
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(**self._command(f"exec {command}", env), stderr=log)
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()
                print(*(self.folder / "log").read_text().splitlines()[-30:], sep="\n")


class Network:
    def __init__(self, switch, hosts):
        self._switch, self.hosts = switch, hosts

    def split(self, *names):
        """Move these hosts to a second bridge, and all the others to the first."""
        for name in self.hosts:
            ip("-n", self._switch, "link", "set", name, "master", "right" if name in names else "left")


@contextmanager
def network(folder, names, env):
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("network namespaces need Linux and root")
    for tool in ("ip", "openssl", "curl"):
        if not shutil.which(tool):
            pytest.skip(f"needs the {tool} command")
    prefix, hosts = f"keptword-{secrets.token_hex(4)}", {}
    with ExitStack() as cleanup:

        def namespace(name):
            ip("netns", "add", name)
            cleanup.callback(ip, "netns", "delete", name)
            return name

        try:
            switch = namespace(prefix)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make a network namespace: {error.stderr.decode().strip()}")
        for bridge in ("left", "right"):
            ip("-n", switch, "link", "add", bridge, "up", "type", "bridge")
        addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        for name, address in addresses.items():
            inside = namespace(f"{prefix}-{name}")
            ip("-n", switch, "link", "add", name, "up", "type", "veth", "peer", "eth0", "netns", inside)
            ip("-n", inside, "address", "add", f"{address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                ip("-n", inside, "link", "set", link, "up")
            (folder / name).mkdir()
            hosts[name] = Host(name, folder / name, inside, env)
        lines = [f"{address} {name}.example\n" for name, address in addresses.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        made = Network(switch, hosts)
        made.split()
        yield made
