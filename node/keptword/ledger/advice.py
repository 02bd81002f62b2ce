"""Tells the sender of a failed call when newer rules would help. These words are never hashed."""

from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.tx import Tx
from keptword.rules import programs
from keptword.rules.ruleset import Rules
from keptword.rules.versions import VERSIONS


def advice(in_force: Rules, tx: Tx, error: str) -> str:
    """A sentence to add to the failure's detail, or nothing."""
    if tx.contract not in BUILT_INS:
        return ""
    upgrade = f"this chain is on rules {in_force.version}. Its admins can change that with `keptword upgrade`"
    for version, newer in VERSIONS.items():
        if version <= in_force.version:
            continue
        if error in ("unknown_method", "bad_arguments") and _offers(newer, tx) and not _offers(in_force, tx):
            return f". This call needs rules {version}, and {upgrade}"
        if error in newer.eases.get(f"{tx.contract}.{tx.method}", ()):
            return f". Rules {version} allow this call in more cases, but {upgrade}"
    return ""


def _offers(rules: Rules, tx: Tx) -> bool:
    method = programs.compiled(rules.contracts[tx.contract], rules.dialect).methods.get(tx.method)
    return method is not None and tx.args.keys() <= {param.name for param in method.params} | rules.riders
