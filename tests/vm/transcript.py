"""Prints all that consensus could see of many contracts, to compare between interpreters and hash seeds."""

import hashlib
import sys

from keptword.vm import ContractFailure, ContractRefused
from tests.vm import generate, hostile_source
from tests.vm.bombs import BOMBS
from tests.vm.support import Host


def observe(source, cases=({},), limit=100_000):
    host = Host()
    try:
        instance = host.deploy(source)
    except ContractRefused:
        return "refused"
    seen = []
    for args in cases:
        host.meter.reset(limit)
        try:
            seen.append((instance.call("main", args), host.meter.used))
        except ContractFailure as failure:
            seen.append((failure.code, host.meter.used))
    return ascii(seen)


def transcript(scale=1):
    for name, (source, _) in BOMBS.items():
        yield f"bomb {name}", observe(source)
    for operation in generate.operations():
        yield operation, observe(*generate.applying(operation))
    for make, count in ((generate.program, 40), (generate.damaged, 150), (generate.odd_string, 600)):
        for seed in range(count * scale):
            yield f"{make.__name__} {seed}", observe(make(seed))
    for name, source in hostile_source.ACCEPTED.items():
        if name.startswith("deepest"):
            yield name, observe(source)


def lines(scale=1):
    return [f"{name}: {hashlib.sha256(seen.encode()).hexdigest()[:16]}" for name, seen in transcript(scale)]


if __name__ == "__main__":
    print("\n".join(lines(int(sys.argv[1]) if len(sys.argv) > 1 else 1)))
