"""The light client: from a genesis, through each change of validators, to one block's signed summary."""

import time
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager

from keptword.client.answers import ProofFacts
from keptword.client.errors import BadProof
from keptword.errors import Refusal
from keptword.protocol.genesis import Genesis
from keptword.protocol.proof import FORMAT, MAX_VALIDATOR_CHANGES, Proof
from keptword.protocol.summary import Summary
from keptword.protocol.validators import Validator, Validators, validators_hash


def signed_summary(proof: Proof, kind: str, genesis: Genesis) -> Summary:
    """The summary that `proof` rests on, once a quorum is known to have signed it. Use it in `checking`."""
    version = proof["format"]
    need(type(version) is int and version == FORMAT, f"it has format {version!r:.20}; upgrade keptword")
    need(proof["kind"] == kind, f"it is not the proof of a {kind}")
    need(
        proof["chain_id"] == genesis.chain_id,
        f"it is from the chain {proof['chain_id']!r:.60}, and the genesis is that of {genesis.chain_id!r}",
    )
    changes = proof["validator_changes"]
    need(len(changes) <= MAX_VALIDATOR_CHANGES, "it lists too many changes of validators")
    validators, lowest = genesis.validators, 0
    for change in changes:
        summary = _vouched_for(change, genesis, validators, lowest)
        validators = tuple(sorted(Validator(*fields) for fields in change["validators"]))
        need(
            validators_hash(validators) == summary.validators_hash,
            f"the validators after block {summary.height} are not those that it names",
        )
        lowest = summary.height + 1
    return _vouched_for(proof, genesis, validators, lowest)


def _vouched_for(link: Proof, genesis: Genesis, validators: Validators, lowest: int) -> Summary:
    if genesis.engine == "cometbft":
        from keptword.protocol.cometbft import verify_anchor
    else:
        from keptword.protocol.certificate import verify_anchor

    summary = Summary.decode(binary(link["summary"]))
    need(summary.height >= lowest, f"block {summary.height} is vouched for by validators who came after it")
    verify_anchor(genesis, validators, summary.height, summary.app_hash, link["anchor"])
    return summary


def facts(genesis: Genesis, summary: Summary, proved: list[str]) -> ProofFacts:
    return {
        "chain_id": genesis.chain_id,
        "height": summary.height,
        "time": summary.time_ms // 1000,
        "age_seconds": _age_seconds(summary),
        "proved": proved,
        "unproved": [],
    }


def check_age(summary: Summary, max_age_seconds: int | None) -> None:
    if max_age_seconds is not None and (age := _age_seconds(summary)) > max_age_seconds:
        raise BadProof(
            "stale_proof",
            f"the proof holds, but its block {summary.height} is {age} s old and the limit is {max_age_seconds} s. "
            "Either the chain has been idle since, or the proof is out of date",
        )


def _age_seconds(summary: Summary) -> int:
    return max(0, int(time.time() - summary.time_ms / 1000))


@contextmanager
def checking() -> Iterator[None]:
    """A proof is a stranger's JSON, so whatever goes wrong in reading it means that it does not hold."""
    try:
        yield
    except Refusal as refusal:
        raise bad_proof(refusal.detail) from None
    except KeyError as error:
        raise bad_proof(f"it has no field {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
        raise bad_proof("a field has the wrong form") from None


def need(condition: bool, problem: str) -> None:
    if not condition:
        raise bad_proof(problem)


def bad_proof(problem: str) -> BadProof:
    return BadProof("bad_proof", f"the proof does not hold: {problem}")


def binary(text: str) -> bytes:
    return b64decode(text, validate=True)
