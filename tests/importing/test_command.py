"""`keptword import` on real nodes, and all the places that show its result."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from base64 import b64decode, b64encode
from datetime import UTC, datetime, timedelta
from hashlib import sha256

import pytest

from keptword import BadProof, Client, Key, verify_record
from keptword.client.keyfile import save_key
from keptword.rules.imported import Imported
from keptword_devnet.tools.importing.survey import read_imports
from tests.cli.conftest import Cli
from tests.privacy.shop import SELLER, Shop, ask
from tests.released import run_released
from tests.replay.direct import direct_count, real_slice, write_rows

FIRST_DAY = datetime(2024, 1, 4, 12, tzinfo=UTC)
ROWS = [
    {
        "order_id": f"secret-order-{day}",
        "seller": (SELLER, "Zoë's")[day % 2],
        "buyer": f"secret-buyer-{day}",
        "category": "pots" if day % 3 else "general",
        "price": "12.00" if day % 4 else "900.00",
        "ordered_at": f"{FIRST_DAY + timedelta(day):%F %T}",
        "ship_by": f"{FIRST_DAY + timedelta(day, 7200):%F %T}",
        "shipped_at": f"{FIRST_DAY + timedelta(day, 3600 if day % 5 else 9000):%F %T}",
    }
    for day in range(60)
]
FIRST_EPOCH = int(FIRST_DAY.timestamp()) // (7 * 86_400)
QUESTIONS = [
    ({}, ROWS),
    ({"category": "pots"}, [row for row in ROWS if row["category"] == "pots"]),
    ({"price": 90_000}, ROWS[::4]),
    ({"from_epoch": FIRST_EPOCH + 1, "to_epoch": FIRST_EPOCH + 2}, ROWS[7:21]),
]
RELEASED_CLIENT = """
import json, sys
from keptword import Client, load_genesis
with Client(sys.argv[1], genesis=load_genesis("genesis.json")) as client:
    print(json.dumps([client.reputation("hana", verify=True, **asked) for asked in ({}, {"from_epoch": 0})]))
"""


@pytest.fixture(scope="module")
def shop(start_module_devnet, tmp_path_factory):
    """A private node, on which hana has kept 6 of 7 orders. Two admins then import ROWS."""
    shop = Shop(start_module_devnet(nodes=1, private=True))
    shop.cli, folder = Cli(shop.net.home), tmp_path_factory.mktemp("files")
    shop.file, second = write_rows(folder / "orders.csv", ROWS), Key.generate()
    save_key(second, folder / "second.key")
    with Client(shop.url, token=shop.token) as client:
        client.add_member(shop.net.admin, second, "second", [])
        seats = {"admins": [shop.net.admin.address, second.address], "threshold": 2}
        client.call(shop.net.admin, "members", "set_admins", seats)
        shop.guarded, height = client.reputation(SELLER)["guarded"], client.status()["height"]
        assert "To import: 60 orders, with 48 kept." in shop.cli.text(f"import {shop.file} --dry-run")
        assert client.status()["height"] == height
        assert "1 of 2 admins agree" in shop.cli.text(f"import {shop.file}")
        assert client.reputation(SELLER)["imported"] == {"n": 0, "k": 0}
        other = shop.cli.json(f"import {shop.file} --dry-run --timezone -03:00")
        assert "do not add up" in "".join(other["notes"])
    shop.result = shop.cli.json(f"import {shop.file} --as {folder / 'second.key'}")
    return shop


@pytest.fixture
def stranger(shop):
    with Client(shop.url, genesis=shop.net.genesis, token="") as client:
        yield client


def test_the_chain_holds_the_files_hash_and_no_buyer(shop):
    assert (shop.result["status"], shop.result["new_sellers"]) == ("imported", ["Zoë's"])
    with Client(shop.url, token=shop.token) as client:
        assert read_imports(client)[0].file_hash == sha256(shop.file.read_bytes()).hexdigest()
        ids = {event["tx"] for event in client.events(contract="market", follow=False)} - {None}
        sent = b"".join(b64decode(client.receipt_proof(tx_id)["tx"]) for tx_id in ids)
    assert "Zoë's".encode() in sent and b"secret" not in sent


@pytest.mark.parametrize(("question", "rows"), QUESTIONS)
@pytest.mark.parametrize("verify", [False, True])
def test_it_stands_apart_unless_it_is_included(stranger, question, rows, verify):
    n, k = direct_count(rows)[SELLER]
    apart = stranger.reputation(SELLER, verify=verify, **question)
    included = stranger.reputation(SELLER, verify=verify, include="imported", **question)
    assert apart["imported"] == included["imported"] == {"n": n, "k": k}
    assert (included["n"], included["k"]) == (apart["n"] + n, apart["k"] + k) and apart["n"] <= 7
    for answer in (stranger.segments, lambda who, **asked: stranger.prediction(who, 5, **asked)):
        assert answer(SELLER, include="imported", **question)["n"] == included["n"]


def test_a_proof_gives_the_nodes_answers_and_cannot_hide_it(shop, stranger):
    record = stranger.proved_record(SELLER)
    assert record.reputation()["guarded"] == shop.guarded != record.reputation(include="imported")["guarded"]
    asked = {"include": "imported", "discount": "pooled", "half_life": 50.0}
    assert "imported" in stranger.reputation(SELLER, verify=True, **asked)["proof"]["proved"]
    served = stranger.get(f"/v1/reputation/{SELLER}/epochs", include="imported")["epochs"]
    assert record.epochs(include="imported")["epochs"] == served and served[-1]["total_n"] == 37
    forged = Imported.decode(b64decode(record.proof["imported"]))
    del forged.epochs[FIRST_EPOCH]
    without = {name: part for name, part in record.proof.items() if name != "imported"}
    for proof in (without, without | {"imported": b64encode(forged.encode()).decode()}):
        with pytest.raises(BadProof, match="imported history"):
            verify_record(proof, shop.net.genesis, SELLER)


@pytest.mark.parametrize(("question", "rows"), QUESTIONS)
def test_javascript_proves_the_same_counts(shop, stranger, js, question, rows):
    proof, genesis = stranger.proved_record(SELLER).proof, shop.net.genesis
    answer = js.verify("verifyReputation", proof, genesis, SELLER, **question)
    assert (answer["imported"]["n"], answer["imported"]["k"]) == direct_count(rows)[SELLER]


def test_rankings_the_badge_and_the_commands_show_it_apart(shop, stranger):
    assert "Zoë's" not in [row["name"] for row in stranger.rankings()["rankings"]]
    rows = stranger.rankings(category="pots", include="imported")["rankings"]
    assert {row["name"]: (row["n"], row["k"]) for row in rows} == direct_count(QUESTIONS[1][1])
    badge = ask(shop.url, f"/v1/reputation/{SELLER}/badge.svg").text
    assert "Kept 6 of 7 orders" in badge and "Imported history: kept 24 of 30" in badge
    badge = ask(shop.url, f"/v1/reputation/{SELLER}/badge.svg?include=imported").text
    assert "Kept 30 of 37 orders" in badge and "Of these, imported: kept 24 of 30" in badge
    text = shop.cli.text(f"trust {SELLER} --verify")
    assert "6 of 7 orders" in text and "24 of 30 orders on the admins' word" in text
    assert "30 of 37" in shop.cli.text(f"trust {SELLER} --include imported --segments --epochs --history")
    assert "24 of 30" in shop.cli.text("rankings")


def test_the_file_counts_once_in_any_guise(shop, stranger, tmp_path):
    with open(tmp_path / "saved.csv", "w", encoding="utf-16", newline="") as file:
        writer = csv.DictWriter(file, list(ROWS[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(ROWS[::-1])
    for words in (shop.file, tmp_path / "saved.csv", f"{shop.file} --timezone -03:00"):
        assert "Nothing is left to import." in shop.cli.text(f"import {words}")
    assert shop.cli.error(f"import {tmp_path / 'saved.csv'} --timezone -03:00").startswith("import_overlaps")
    assert stranger.reputation(SELLER)["imported"] == {"n": 30, "k": 24}


def test_rules_1_advise_the_upgrade_and_the_released_client_verifies_after_it(start_devnet, tmp_path):
    net = start_devnet(nodes=1, rules=1)
    cli, file = Cli(net.home), write_rows(tmp_path / "orders.csv", ROWS)
    assert "`keptword upgrade`" in cli.error(f"import {file}")
    cli.run("upgrade")
    assert cli.json(f"import {file}")["n"] == 60
    (tmp_path / "genesis.json").write_text(net.genesis.to_json())
    answers = json.loads(run_released(tmp_path, "python", "-c", RELEASED_CLIENT, net.urls[0]))
    assert [(each["verified"], each["n"]) for each in answers] == [(True, 0)] * 2


def test_real_orders_count_once_after_a_kill_and_a_second_run(start_devnet, tmp_path):
    rows = real_slice(25)
    net, file = start_devnet(nodes=1), write_rows(tmp_path / "orders.csv", rows)
    command = [sys.executable, "-m", "keptword", "import", str(file), "--node", net.urls[0]]
    environment = os.environ | {"KEPTWORD_HOME": str(net.home)}
    with Client(net.urls[-1]) as client:
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as first:
            while first.poll() is None and not any(each.recorded for each in read_imports(client)):
                time.sleep(0.02)
            first.send_signal(signal.SIGKILL)
        assert Cli(net.home).json(f"import {file}")["already_imported"] > 0
        assert Cli(net.home).json(f"import {file}")["already_imported"] == len(rows)
    with Client(net.urls[0]) as client:
        sellers = client.rankings(include="imported", limit=10_000)["rankings"]
        assert len(read_imports(client)) == 1
    assert {it["name"]: (it["imported"]["n"], it["imported"]["k"]) for it in sellers} == direct_count(rows)
