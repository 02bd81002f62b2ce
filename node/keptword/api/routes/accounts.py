"""Members."""

from itertools import islice

from keptword.answers.accounts import Account, AccountPage, Likeness
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.routing import Routes
from keptword.host import Member
from keptword.protocol.names import ROLES
from keptword.rules.admission import account_at

MAX_SCANNED = 20_000

routes = Routes("Accounts")
ACCOUNT = parameters.text("account", "A member's name, address or key, escaped as one path segment.")


@routes.get(
    "/v1/accounts",
    parameters.choice("role", "Only members with this role.", [*ROLES, "admin"]),
    parameters.text("prefix", "Only names that start with exactly this.", 64, 0),
    LIMIT,
    parameters.after("([0-9a-f]{2}){1,256}", lambda text: bytes.fromhex(text).decode(errors="replace")),
)
async def list_accounts(
    call: Call, role: str | None, prefix: str | None, limit: int, after: str | None
) -> AccountPage:
    """Members, in the bytewise order of their names."""
    directory, height = call.ledger.directory, call.ledger.tip.height
    names = directory.names(after or "", prefix or "")
    rows = []
    last = ""
    async for name, address in call.service.pacer.pace(islice(names, MAX_SCANNED)):
        last = name
        # Past the state's cache, which blocks need and a walk through the members would empty.
        account = account_at(call.ledger.store.get, address)
        if account is not None and (role is None or role in account["roles"]):
            rows.append(await _shown(call, account))
        if len(rows) == limit:
            break
    return {"accounts": rows, "next": last.encode().hex() if next(names, None) else None, "height": height}


@routes.get("/v1/accounts/{account}", ACCOUNT, is_quick=True)
async def get_account(call: Call, account: str) -> Account:
    """A member and its balance."""
    return await _shown(call, lookup.member(call.ledger.directory, account))


@routes.get("/v1/lookalikes", parameters.text("name", "A name, which need not be taken.", 64, required=True))
async def list_lookalikes(call: Call, name: str) -> Likeness:
    """The members that a name would be mistaken for. Ask before admitting it."""
    return await call.service.lookalikes.of_newcomer(name)


async def _shown(call: Call, account: Member) -> Account:
    balance = call.ledger.directory.balance(account["address"])
    return {**account, "balance": balance, **await call.service.lookalikes.of_member(account["name"])}
