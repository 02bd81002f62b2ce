"""The JavaScript module against the vectors that the Python code passes, and against that code itself."""

import json
import random
import shutil
import subprocess
import tarfile
from base64 import b64decode
from dataclasses import replace
from hashlib import sha512

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nacl import bindings

from keptword import KeptwordError, Key, load_key, save_key
from keptword.protocol.encoding import encode
from keptword.protocol.keys import verify
from keptword.testing import dev_genesis
from tests.client.test_vectors import VECTORS
from tests.js.bridge import MODULE, needed, tool
from tests.protocol.test_vectors import cases, messagepack_cases
from tests.shared_data import shared

PRIME = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
EIGHTH = int.from_bytes(
    bytes.fromhex("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a"), "little"
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.binary() | st.text(),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.text() | st.sampled_from(["__proto__", "10", "9"]), inner)
    ),
)


def code_of(call, *args, **options):
    with pytest.raises(KeptwordError) as raised:
        call(*args, **options)
    return raised.value.code


def test_the_published_transactions(js):
    for each in VECTORS["valid"]:
        call = each | {
            "chainId": each["chain_id"],
            "expiresAt": each["expires_at"],
            "salt": bytes.fromhex(each["salt"]),
        }
        tx = js("return signTx(await Key.fromSeed(fromHex(seed)), call)", seed=VECTORS["seed"], call=call)
        assert (tx["raw"].hex(), tx["id"], tx["args"]) == (each["tx"], each["id"], each["args"])
    for each in VECTORS["invalid"]:
        assert code_of(js, "return decodeTx(fromHex(tx))", tx=each["tx"]) == each["error"], each["name"]


def test_ed25519(js):
    lines = [line.split(":")[:4] for line in shared("vectors/ed25519/sign.input").read_text().splitlines()]
    body = """return Promise.all(lines.map(async (line) => {
        const [secret, key, message, signed] = line.map(fromHex);
        const signer = await Key.fromSeed(secret.subarray(0, 32));
        const holds = (message) => verify(key, message, signed.subarray(0, 64));
        const verdicts = [await holds(message), await holds(concat([message, [0]]))];
        return [signer.address, toHex(await signer.sign(message)), ...verdicts];
    }))"""
    assert js(body, lines=lines) == [[key, signed[:128], True, False] for _, key, _, signed in lines]


def test_odd_keys_and_signatures_get_libsodium_s_verdict(js):
    def spelled(number):
        return number.to_bytes(32, "little")

    ys = [0, 1, PRIME - 1, PRIME, PRIME + 1, EIGHTH, PRIME - EIGHTH]
    small = [spelled(y + sign) for y in ys for sign in (0, 2**255)]
    base = bindings.crypto_scalarmult_ed25519_base_noclamp(spelled(1))
    # With a key of order 8 at most, R = B and S = 1 satisfy the equation for one message in 8 or more.
    odd = [(key, bytes([message]), base + spelled(1)) for key in small for message in range(40)]
    secret = 12345
    key = bindings.crypto_scalarmult_ed25519_base_noclamp(spelled(secret))
    for point, nonce in ((spelled(1), 0), (base, 1)):
        s = (nonce + int.from_bytes(sha512(point + key + b"m").digest(), "little") * secret) % ORDER
        odd += [(key, b"m", point + spelled(each)) for each in (s, s + ORDER)]
    odd += [(spelled(2), b"m", base + spelled(1)), (key[1:], b"m", bytes(64)), (key, b"m", b"")]
    verdicts = [verify(*each) for each in odd]
    assert sum(verdicts) == 1
    assert js("return Promise.all(odd.map((each) => verify(...each)))", odd=odd) == verdicts


def test_merkle_trees(js):
    vectors = json.loads(shared("vectors/rfc6962/roots.json").read_text())
    for size, root in enumerate(vectors["roots_hex_by_tree_size"]):
        assert js("return merkleRoot(leaves.map(fromHex))", leaves=vectors["leaves_hex"][:size]).hex() == root
    for path, case, proof in cases("inclusion"):
        args = [
            b64decode(case["root"]),
            case["treeSize"],
            case["leafIdx"],
            b64decode(case["leafHash"]),
            proof,
        ]
        assert js("return includes(...args)", args=args) != case["wantErr"], path


def test_messagepack_has_one_accepted_form_for_each_value(js):
    for allowed, value, forms in messagepack_cases():
        if allowed:
            assert js("return [encode(value), decode(form)]", value=value, form=encode(value)) == [
                encode(value),
                value,
            ]
            forms.remove(encode(value))
        for form in forms:
            assert code_of(js, "return decode(form)", form=form) in ("non_canonical", "malformed")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(VALUES)
def test_both_languages_encode_alike(js, value):
    assert js("return [encode(value), decode(form)]", value=value, form=encode(value)) == [
        encode(value),
        value,
    ]


def test_damaged_bytes_are_refused_or_are_canonical(js):
    rng, raw = random.Random(1), bytes.fromhex(VECTORS["valid"][1]["body"])
    damaged = [raw[:at] + rng.randbytes(rng.randrange(3)) + raw[at + 1 :] for at in range(len(raw))]
    damaged += [b"\xdd\xff\xff\xff\xff", b"\x91" * 100_000]
    body = """return damaged.map((form) => {
        try { return [decode(form)]; } catch (error) { if (!(error instanceof KeptwordError)) throw error; return []; }
    })"""
    for form, accepted in zip(damaged, js(body, damaged=damaged), strict=True):
        assert [*map(encode, accepted)] in ([], [form])


@pytest.mark.parametrize(
    "value", ["12.5", "2 ** 53", "2n ** 64n", "NaN", "'\\ud800'", "new Date()", "[undefined]"]
)
def test_what_cannot_be_signed_exactly_is_refused(js, value):
    call = f"{{chainId: 'c', contract: 'c', method: 'm', args: {{value: {value}}}}}"
    assert code_of(js, f"return signTx(await Key.generate(), {call})") == "malformed"


def test_a_genesis_has_one_hash_however_it_is_written(js):
    genesis = dev_genesis()
    others = tuple(genesis.validators[0]._replace(key=digit * 64, name=digit, power=1) for digit in "f0")
    genesis = replace(
        genesis, validators=others, dev=False, pinned_clock=None, fee_bps=100, categories=("general",)
    )
    document = genesis.to_document()
    for name in (
        "engine",
        "dev",
        "pinned_clock",
        "categories",
        "fee_bps",
        "windows",
        "band_edges",
        "epoch_seconds",
    ):
        del document[name]
    document["validators"] = [{"key": each.key, "name": each.name} for each in others]
    assert js("return (await fromGenesis(document)).genesisHash", document=document) == genesis.hash.hex()
    assert code_of(js, "return fromGenesis({})") == "bad_genesis"


def test_key_files_pass_between_the_languages(js, tmp_path):
    key, load = Key.generate(), "return (await Key.fromPem(text, {passphrase})).address"
    for passphrase in ("", "größe"):
        save_key(key, tmp_path / f"{len(passphrase)}.pem", passphrase)
        text = (tmp_path / f"{len(passphrase)}.pem").read_text().replace("\n", "\r\n")
        assert js(load, text=text, passphrase=passphrase) == key.address
    refusals = [(text, ""), (text, "wrong"), (text[:90], "größe")]
    codes = [code_of(js, load, text=text, passphrase=passphrase) for text, passphrase in refusals]
    assert codes == ["passphrase_needed", "bad_passphrase", "bad_key"]
    address, text = js(
        "const key = await Key.generate({extractable: true}); return [key.address, await key.toPem()]"
    )
    (tmp_path / "new.pem").write_text(text)
    assert load_key(tmp_path / "new.pem").address == address
    for making in ("Key.generate()", "Key.fromPem(text)"):
        assert code_of(js, f"return (await {making}).toPem()", text=text) == "bad_key"


def test_the_npm_package_runs_and_has_types(tmp_path):
    tsc, npm = tool(".bin/tsc"), needed(shutil.which("npm"), "npm is not installed")
    pack = [npm, "pack", "--offline", "--no-update-notifier", "--pack-destination", tmp_path]
    subprocess.run(pack, cwd=MODULE, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("keptword-*.tgz"))) as archive:
        for member in archive:
            path = tmp_path / "node_modules/keptword" / member.name.removeprefix("package/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    (tmp_path / "use.mts").write_text("""
        import { Client, Key, signTx, type Tx } from "keptword";
        const tx: Tx = await signTx(await Key.generate(), { chainId: "c", contract: "c", method: "m" });
        console.log(tx.id.length);
        // @ts-expect-error
        export const misuse = async (client: Client): Promise<string> => (await client.reputation("sam")).n;
    """)
    flags = [
        "--strict",
        "--module",
        "nodenext",
        "--target",
        "es2022",
        "--lib",
        "es2022,dom",
        "--skipDefaultLibCheck",
    ]
    checked = subprocess.run([tsc, *flags, "use.mts"], cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
    assert subprocess.check_output(["node", "use.mjs"], cwd=tmp_path) == b"64\n"
