import json
import subprocess
from pathlib import Path

import pytest

from keptword import KeptwordError, Key
from keptword.protocol.tx import check_signature, decode_tx, sign_tx

ROOT = Path(__file__).parents[2]
VECTORS = json.loads((ROOT / "docs/vectors.json").read_bytes())

SIGN_IN_NODE = """
import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { signTx } from "./examples/order.mjs";

const vectors = JSON.parse(readFileSync("docs/vectors.json"));
const pkcs8 = Buffer.from("302e020100300506032b657004220420" + vectors.seed, "hex");
const key = createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" });
for (const each of vectors.valid) {
  const salt = Buffer.from(each.salt, "hex");
  const { id, tx } = signTx(key, { ...each, salt, chainId: each.chain_id, expiresAt: each.expires_at });
  console.log(id, tx.toString("hex"));
}
"""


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


def test_the_javascript_example_gives_the_published_bytes(node_js):
    command = [node_js, "--input-type=module", "-e", SIGN_IN_NODE]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [f"{each['id']} {each['tx']}" for each in VECTORS["valid"]]
