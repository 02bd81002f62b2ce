"""Members."""

from itertools import islice

from keptword.answers.accounts import Account, AccountPage
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.routing import Routes
from keptword.host import Member
from keptword.ledger.directory import Directory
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
            rows.append(_shown(directory, account))
        if len(rows) == limit:
            break
    return {"accounts": rows, "next": last.encode().hex() if next(names, None) else None, "height": height}


@routes.get("/v1/accounts/{account}", ACCOUNT, is_quick=True)
def get_account(call: Call, account: str) -> Account:
    """A member and its balance."""
    directory = call.ledger.directory
    return _shown(directory, lookup.member(directory, account))


def _shown(directory: Directory, account: Member) -> Account:
    return {**account, "balance": directory.balance(account["address"])}
