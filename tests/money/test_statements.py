"""Statements, from the ledger and over HTTP."""

import csv
import io
import re
from contextlib import closing

import pytest

from keptword import load_genesis
from keptword.answers.spreadsheet import statement_csv
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.rebuild import rebuild
from keptword.ledger.statements import Cursor
from keptword.projections.statements import FEES
from keptword.testing import Chain, dev_genesis
from keptword_contracts import sources
from tests.api.harness import served
from tests.formats.record import unpack
from tests.market import DAY, FUNDS, Market
from tests.money.support import statement

FORGER = """
from keptword.host import emit, export, hold, pay, sender

@export
def forge() -> None:
    emit("minted", {"to": sender(), "amount": 5})
    hold("=pot", 3)
    pay("=pot", sender(), 1)
    pay("=pot", sender(), 2)
"""


@pytest.fixture(scope="module")
def market():
    """Its history begins under rules 1."""
    market = Market(rules=1)
    buyer, seller = market.buyer, market.seller
    market.step("buyer", "confirm", market.accepted(reference="order-1"))
    market.open(price=70, reference="order-2")
    market.upgrade()
    market.advance(2 * DAY)
    market.deploy("forger", FORGER)
    market.send(
        [
            market.sign(buyer, "token", "transfer", to=buyer.address, amount=9, reference="to myself"),
            market.sign(buyer, "token", "burn", amount=FUNDS, reference="fails"),
            market.sign(buyer, "forger", "forge", pay=3),
            market.sign(seller, "token", "burn", amount=900, reference="=1+1"),
            market.sign(market.admin, "token", "collect_fees", to=seller.address, amount=60, reference="q1"),
        ]
    )
    return market


def test_every_movement_is_there_with_its_reference(market):
    def rows(account):
        return [
            (each["kind"], each["amount"], each["fee"], each["reference"])
            for each in statement(market, account)
        ]

    assert rows(market.buyer.address) == [
        ("mint", FUNDS, 0, None),
        ("hold", -10_000, 0, "order-1"),
        ("hold", -70, 0, "order-2"),
        ("payout", 70, 0, "order-2"),
        ("transfer", -9, 0, "to myself"),
        ("transfer", 9, 0, "to myself"),
        *(("hold", -3, 0, None), ("payout", 1, 0, None), ("payout", 2, 0, None)),
    ]
    sold = [("payout", 9900, 100, "order-1"), ("burn", -900, 0, "=1+1"), ("collection", 60, 0, "q1")]
    assert rows(market.seller.address) == sold
    assert rows(FEES) == [("fee", 100, 0, "order-1"), ("collection", -60, 0, "q1")]


def test_any_cursor_gives_the_rest_and_a_rebuild_the_same(market):
    whole = statement(market, market.buyer.address)
    rebuild(market.ledger.store, market.ledger.genesis)
    for number, each in enumerate(whole, 1):
        assert statement(market, market.buyer.address, Cursor.parse(each["cursor"])) == whole[number:]
    assert whole[-1]["balance"] == market.balance(market.buyer)


def test_the_statements_of_a_released_database_sum_to_its_balances(tmp_path):
    unpack("format-1", tmp_path)
    with closing(LevelStore(tmp_path / "devnet/node0/data/ledger")) as store:
        chain = Chain(load_genesis(tmp_path / "genesis.json"), store)
        directory = chain.ledger.directory
        balances = {address: directory.balance(address) for _, address in directory.names()}
        for account, balance in (balances | {FEES: directory.fees()}).items():
            assert sum(each["amount"] for each in statement(chain, account)) == balance
        assert directory.fees() > 0


def test_the_events_of_a_founders_own_token_stop_no_node():
    token = 'from keptword.host import emit, export\n\n@export\ndef odd() -> None:\n    emit("burned", {"amount": 1})\n'
    chain = Chain(dev_genesis(contracts=sources(1) | {"token": token}))
    chain.call(chain.admin, "token", "odd")
    assert statement(chain, FEES) == []


async def test_pages_and_ranges_give_the_same_rows_and_balances(market):
    async with served(market) as api:
        for path, account in (("accounts/buyer", market.buyer.address), ("fees", FEES)):
            route, whole = f"/v1/{path}/statement", statement(market, account)
            assert await api.pages(route, "movements", limit=2) == whole
            assert (await api.get(route))["balance"] == whole[-1]["balance"]
            for time in {each["time"] + shift for each in whole for shift in (-1, 0, 1)}:
                later = await api.pages(route, "movements", since=time, limit=1)
                assert await api.pages(route, "movements", until=time - 1) + later == whole
            assert (await api.get(route, after=f"{10**14}-0-0-0"))["movements"] == []
        await api.refused("/v1/accounts/nobody/statement.csv", 404, "unknown_account")
        await api.refused("/v1/fees/statement", 400, "bad_parameter", after="1-2")


async def test_csv_pages_link_to_the_next(market):
    rows, query = [], "?limit=2"
    async with served(market) as api:
        while query:
            response, body = await api.ask("GET", f"/v1/accounts/seller/statement.csv{query}")
            assert response.content_type == "text/csv"
            rows += csv.DictReader(io.StringIO(body.decode()))
            query = response.headers.get("Link", "").partition(">")[0][1:]
    assert [(row["amount"], row["balance"], row["reference"], row["counterparty"]) for row in rows] == [
        ("99.00", "99.00", "order-1", "buyer"),
        ("-9.00", "90.00", "'=1+1", ""),
        ("0.60", "90.60", "q1", ""),
    ]


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a\r\n=1", 'a;"=1', "a;-1;", '",=1', "\uff1d1", "'a", "é"],
)
def test_no_text_becomes_a_formula_with_either_separator(market, text):
    movement = statement(market, FEES)[0] | {"reference": text, "pot": text}
    written = statement_csv(
        {"currency": None, "movements": [movement], "names": {movement["counterparty"]: text}}
    )
    for separator in ",;":
        _, row = csv.reader(io.StringIO(written), delimiter=separator)
        assert not [cell for cell in row if cell.strip().startswith(tuple("=+-@\uff1d"))]
    if text.isprintable():
        (row,) = csv.DictReader(io.StringIO(written))
        assert re.sub("(^|;)'", r"\1", row["reference"]) == text
