"""Every movement of an account's money, as JSON and as CSV."""

from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from aiohttp import web

from keptword.answers.money import Movement, Statement
from keptword.answers.spreadsheet import statement_csv
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.routes.accounts import ACCOUNT
from keptword.api.routing import Routes
from keptword.ledger.statements import CURSOR, START, Cursor, StatementReader
from keptword.projections.statements import FEES

routes = Routes("Accounts")
_RANGE = (
    parameters.integer("since", "Only movements at this market time or later, in Unix seconds."),
    parameters.integer("until", "Only movements at this market time or earlier."),
    parameters.after(CURSOR, Cursor.parse),
)
_ROWS = replace(LIMIT, default=LIMIT.schema["maximum"])


@routes.get("/v1/accounts/{account}/statement", ACCOUNT, *_RANGE, LIMIT)
async def get_statement(call: Call, account: str, **query: Any) -> Statement:
    """A member's movements of money, oldest first."""
    return await _page(call, lookup.member(call.ledger.directory, account)["address"], **query)


@routes.get(
    "/v1/accounts/{account}/statement.csv", ACCOUNT, *_RANGE, _ROWS, answer=str, media_type="text/csv"
)
async def get_statement_csv(call: Call, account: str, **query: Any) -> web.Response:
    """A member's statement for a spreadsheet.

    If there are more rows, the `Link` header names the next page.
    """
    return _as_csv(call, await get_statement(call, account, **query), query)


@routes.get("/v1/fees/statement", *_RANGE, LIMIT)
async def get_fees_statement(call: Call, **query: Any) -> Statement:
    """Each fee that the market has earned and each collection, oldest first."""
    return await _page(call, FEES, **query)


@routes.get("/v1/fees/statement.csv", *_RANGE, _ROWS, answer=str, media_type="text/csv")
async def get_fees_statement_csv(call: Call, **query: Any) -> web.Response:
    """The statement of the fees for a spreadsheet.

    If there are more rows, the `Link` header names the next page.
    """
    return _as_csv(call, await _page(call, FEES, **query), query)


async def _page(
    call: Call, account: str, since: int | None, until: int | None, after: Cursor | None, limit: int
) -> Statement:
    ledger, directory = call.ledger, call.ledger.directory
    # Read before the first pause, so that the balance is of the block at which the movements end.
    height, balance = ledger.tip.height, directory.fees() if account == FEES else directory.balance(account)
    reader = StatementReader(ledger.store, ledger.archive, account, height)
    start = after or START
    if since:
        start = max(start, reader.before(since), key=lambda cursor: cursor[:3])
    movements: list[Movement] = []
    cursor = None
    async for movement in call.service.pacer.pace(reader.after(start)):
        if until is not None and movement["time"] > until:
            break
        if len(movements) == limit:
            cursor = movements[-1]["cursor"]
            break
        if movement["time"] >= (since or 0):
            movements.append(movement)
    return {
        "address": None if account == FEES else account,
        "currency": ledger.terms.currency,
        "balance": balance,
        "movements": movements,
        "names": lookup.names_of(directory, [account, *(each["counterparty"] for each in movements)]),
        "next": cursor,
        "height": height,
    }


def _as_csv(call: Call, page: Statement, query: dict[str, Any]) -> web.Response:
    headers = call.headers("text/csv; charset=utf-8")
    if page["next"]:
        onward = {name: value for name, value in query.items() if value is not None} | {"after": page["next"]}
        headers["Link"] = f'<?{urlencode(onward)}>; rel="next"'
    return web.Response(body=statement_csv(page).encode(), headers=headers)
