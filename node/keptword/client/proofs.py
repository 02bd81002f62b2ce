"""Checks proofs against a genesis alone, with no network. docs/proofs.md defines their form."""

from hashlib import sha256
from typing import Any, Unpack, cast

from keptword.client.answers import ProvedReceipt, Question, Reputation, Role
from keptword.client.errors import NotFound
from keptword.client.light import binary, check_age, checking, facts, need, signed_summary
from keptword.client.record import ProvedRecord
from keptword.protocol import merkle, trie
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import is_address
from keptword.protocol.proof import MAX_EPOCHS, Proof
from keptword.protocol.summary import Result, Summary
from keptword.protocol.tx import Tx, decode_tx
from keptword.rules.imported import Imported
from keptword.rules.standing import Epoch, Standing, address_key, name_key, standing_key
from keptword.rules.supplement import Supplement, supplement_key


def verify_reputation(
    proof: Proof,
    genesis: Genesis,
    account: str,
    *,
    max_age_seconds: int | None = None,
    **question: Unpack[Question],
) -> Reputation:
    """The score that `proof` shows for `account`, under any filter or discount."""
    role = question.get("role", "seller")
    return verify_record(proof, genesis, account, role=role, max_age_seconds=max_age_seconds).reputation(
        **question
    )


def verify_record(
    proof: Proof, genesis: Genesis, account: str, *, role: Role = "seller", max_age_seconds: int | None = None
) -> ProvedRecord:
    """The record that `proof` shows for `account`. Raises NotFound if it shows that there is no such member."""
    account = account.lower() if is_address(account.lower()) else account
    with checking():
        summary = signed_summary(proof, "reputation", genesis)
        check_age(summary, max_age_seconds)
        member = _member(proof, summary, account)
        if member is not None:
            address, name = member
            need(proof["role"] == role, f"it is for the role {proof['role']!r:.20}, not {role!r}")
            leaf = None if proof["standing"] is None else binary(proof["standing"])
            _check_leaf(summary, standing_key(address, role), leaf, proof["standing_path"])
            standing = Standing() if leaf is None else Standing.decode(leaf)
            epochs = _epochs(standing.newest, proof["epochs"])
            supplement = _supplement(proof, genesis, summary, supplement_key(address, role), leaf is None)
            leaves = standing, epochs, supplement, _imported(proof, supplement)
            return ProvedRecord(proof, address, name, role, genesis, summary, *leaves)
    detail = f"the validators signed that no member was {account!r} at height {summary.height}"
    raise NotFound("unknown_account", detail, {"height": summary.height})


def verify_receipt(
    proof: Proof, genesis: Genesis, tx_id: str, *, max_age_seconds: int | None = None
) -> ProvedReceipt:
    """The call that has the id `tx_id`, and what it did."""
    with checking():
        summary = signed_summary(proof, "receipt", genesis)
        check_age(summary, max_age_seconds)
        leaf, path = binary(proof["result"]), [*map(binary, proof["path"])]
        index, size = proof["index"], proof["size"]
        need(type(index) is int and type(size) is int and size < 2**32, "its index and size are not counts")
        included = merkle.includes(summary.results_root, size, index, merkle.leaf_hash(leaf), path)
        need(included, f"the result is not one of block {summary.height}")
        result, tx = Result.decode(leaf), decode_tx(binary(proof["tx"]))
        need(result.tx_id == tx.id and tx.id.hex() == tx_id.lower(), f"it is not about transaction {tx_id}")
    receipt = describe_tx(tx) | {
        "status": "failed" if result.error else "ok",
        "height": summary.height,
        "error": result.error,
        "gas": result.gas,
        "market_time": result.market_time,
        "events": [
            {"contract": source, "type": kind, "data": _as_json(data)} for source, kind, data in result.events
        ],
    }
    return cast(ProvedReceipt, receipt | {"verified": True, "proof": facts(genesis, summary, [*receipt])})


def describe_tx(tx: Tx) -> dict[str, Any]:
    """What a transaction's id covers, as JSON."""
    call = {"contract": tx.contract, "method": tx.method, "args": _as_json(tx.args)}
    return {"id": tx.id.hex(), "key": tx.sender, **call, "expires_at": tx.expires_at}


def _member(proof: Proof, summary: Summary, account: str) -> tuple[str, str] | None:
    """The address and name that `account` stands for."""
    alias = address_key(account) if is_address(account) else name_key(account)
    other_account = f"it is about another account than {account!r}"
    if proof["member"] is None:
        need(proof["account"] == account, other_account)
        _check_leaf(summary, alias, None, proof["absence_path"])
        return None
    address, name = proof["member"]["address"], proof["member"]["name"]
    need(is_address(address) and type(name) is str, "its member is not an address and a name")
    _check_leaf(summary, name_key(name), bytes.fromhex(address), proof["name_path"])
    if account not in (address, name):
        need(is_address(account) and "key_path" in proof, other_account)
        _check_leaf(summary, alias, bytes.fromhex(address), proof["key_path"])
    return address, name


def _supplement(
    proof: Proof, genesis: Genesis, summary: Summary, key: bytes, is_blank: bool
) -> Supplement | None:
    """None if the proof is from rules 1, under which an account with a record has no second leaf."""
    leaf = None
    # Nodes of the first release send no path, but they cannot have run a chain that began on later rules.
    if "supplement_path" in proof or genesis.rules > 1:
        leaf = None if proof["supplement"] is None else binary(proof["supplement"])
        _check_leaf(summary, key, leaf, proof["supplement_path"])
    if leaf is None:
        return Supplement() if is_blank else None
    return Supplement.decode(leaf)


def _imported(proof: Proof, supplement: Supplement | None) -> Imported:
    if supplement is None or supplement.imported is None:
        return Imported()
    encoded = binary(proof.get("imported", ""))
    need(sha256(encoded).digest() == supplement.imported[2], "the imported history is altered or left out")
    return Imported.decode(encoded)


def _check_leaf(summary: Summary, key: bytes, value: bytes | None, path: list[str]) -> None:
    trie.check(summary.trust_root, key, value, [*map(binary, path)])


def _epochs(newest: Epoch, closed: list[str]) -> tuple[Epoch, ...]:
    need(len(closed) <= MAX_EPOCHS, "it lists too many epochs")
    epochs = [newest]
    for encoded in map(binary, closed):
        later = epochs[-1]
        need(
            sha256(encoded).digest() == later.earlier,
            f"the epoch before {later.number} is altered or left out",
        )
        epochs.append(Epoch.decode(encoded))
    return tuple(epochs)


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return [*map(_as_json, value)]
    return value.hex() if isinstance(value, bytes) else value
