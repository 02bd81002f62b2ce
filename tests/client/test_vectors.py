import json
from pathlib import Path

import pytest

from keptword import KeptwordError, Key
from keptword.protocol.tx import check_signature, decode_tx, sign_tx

ROOT = Path(__file__).parents[2]
VECTORS = json.loads((ROOT / "docs/vectors.json").read_bytes())


@pytest.mark.parametrize("vector", VECTORS["valid"], ids=lambda vector: vector["name"])
def test_signing_gives_the_published_bytes(vector):
    key = Key(bytes.fromhex(VECTORS["seed"]))
    fields = [vector[name] for name in ("chain_id", "contract", "method", "args", "expires_at")]
    tx = sign_tx(key, *fields, bytes.fromhex(vector["salt"]))
    assert (tx.raw.hex(), tx.id.hex(), tx.sender) == (vector["tx"], vector["id"], VECTORS["address"])
    assert vector["tx"].endswith(vector["body"] + "c440" + vector["signature"])
    decoded = decode_tx(tx.raw)
    check_signature(decoded)
    assert decoded.args == vector["args"]


@pytest.mark.parametrize("vector", VECTORS["invalid"], ids=lambda vector: vector["name"])
def test_invalid_transactions_get_the_published_code(vector):
    with pytest.raises(KeptwordError) as raised:
        check_signature(decode_tx(bytes.fromhex(vector["tx"])))
    assert raised.value.code == vector["error"]
