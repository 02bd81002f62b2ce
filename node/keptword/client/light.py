"""The light client: from a genesis or a pin, through each change of validators, to one block's signed summary."""

import time
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager

from keptword.client.answers import ProofFacts
from keptword.client.errors import BadProof
from keptword.client.pin import Pin, pin_of
from keptword.errors import Refusal
from keptword.protocol.genesis import Genesis
from keptword.protocol.proof import FORMAT, MAX_VALIDATOR_CHANGES, Proof
from keptword.protocol.summary import Summary
from keptword.protocol.validators import Validator, Validators, validators_hash


def signed_summary(proof: Proof, kind: str, genesis: Genesis) -> Summary:
    """The summary that `proof` rests on, once a quorum is known to have signed it. Use it in `checking`."""
    return _signed(proof, kind, genesis)[0]


def pin_block(proof: Proof, genesis: Genesis) -> str:
    """The pin of the block that a proof of any kind rests on."""
    with checking():
        summary, signers = _signed(proof, proof["kind"], genesis)
    return Pin(summary.height, summary.app_hash, summary.validators_hash, signers).to_text(genesis)


def _signed(proof: Proof, kind: str, genesis: Genesis) -> tuple[Summary, Validators]:
    version = proof["format"]
    need(type(version) is int and version == FORMAT, f"it has format {version!r:.20}; upgrade keptword")
    need(proof["kind"] == kind, f"it is not the proof of a {kind}")
    need(
        proof["chain_id"] == genesis.chain_id,
        f"it is from the chain {proof['chain_id']!r:.60}, and the genesis is that of {genesis.chain_id!r}",
    )
    changes = proof["validator_changes"]
    need(len(changes) <= MAX_VALIDATOR_CHANGES, "it lists too many changes of validators")
    pin = pin_of(genesis)
    validators, lowest = (pin.signers, pin.height) if pin else (genesis.validators, 0)
    if pin:
        if (height := _summary(proof).height) < pin.height:
            raise BadProof(
                "stale_proof", f"the proof is from block {height}, before the pinned block {pin.height}"
            )
        changes = [change for change in changes if _summary(change).height >= pin.height]
    for change in changes:
        summary = _vouched_for(change, genesis, validators, lowest)
        validators = tuple(sorted(Validator(*fields) for fields in change["validators"]))
        need(
            validators_hash(validators) == summary.validators_hash,
            f"the validators after block {summary.height} are not those that it names",
        )
        lowest = summary.height + 1
    return _vouched_for(proof, genesis, validators, lowest), validators


def _summary(link: Proof) -> Summary:
    return Summary.decode(binary(link["summary"]))


def _vouched_for(link: Proof, genesis: Genesis, validators: Validators, lowest: int) -> Summary:
    if genesis.engine == "cometbft":
        from keptword.protocol.cometbft import verify_anchor
    else:
        from keptword.protocol.certificate import verify_anchor

    summary, pin = _summary(link), pin_of(genesis)
    need(summary.height >= lowest, f"block {summary.height} is vouched for by validators who came after it")
    if pin and summary.height == pin.height:
        need(summary.app_hash == pin.app_hash, f"its block {pin.height} is not the pinned one")
    elif pin and lowest == pin.height:
        need(
            validators_hash(validators) == pin.next_validators_hash,
            "it hides the change of validators in the pinned block",
        )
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
