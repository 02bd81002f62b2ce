"""Makes the built-in contracts and the host emit every kind of event, on a new chain in this process."""

from hashlib import sha256

from keptword.protocol.genesis import DAY, Admin
from keptword.protocol.summary import Result
from keptword.testing import Chain, dev_genesis, named_key
from keptword_devnet.tools.importing.batches import batch_hash

ROLES = ("buyer", "seller", "carrier", "arbiter")
ADMINS = ("admin", "second admin")
CONTRACT = "from keptword.host import export\n\n\n@export\ndef nothing() -> None:\n    pass\n"
ACCEPT, SHIP = ("seller", "accept", {}), ("carrier", "ship", {})
DELIVER, DISPUTE = ("carrier", "deliver", {"secret": b"s"}), ("buyer", "dispute", {})
STORIES = [
    [],
    [("buyer", "cancel", {})],
    [("seller", "decline", {})],
    [ACCEPT],
    [ACCEPT, ("seller", "withdraw", {})],
    [ACCEPT, ("buyer", "call_off", {}), ("seller", "call_off", {})],
    [ACCEPT, *((role, "amend", {"deliver_by": 1_701_000_000}) for role in ("buyer", "seller"))],
    [ACCEPT, SHIP],
    [ACCEPT, SHIP, DELIVER, ("buyer", "confirm", {})],
    [ACCEPT, SHIP, DELIVER, DISPUTE],
    [ACCEPT, SHIP, DELIVER, DISPUTE, ("arbiter", "rule", {"refund": 33, "fault": "seller"})],
]
ATTEMPT = ("carrier", "attempt", {})
REMEDIES = [
    [ACCEPT, SHIP, ATTEMPT],
    [ACCEPT, ("seller", "refund", {"amount": 1, "evidence": sha256(b"receipt").hexdigest()})],
    [ACCEPT, SHIP, ATTEMPT, DISPUTE, ("arbiter", "recuse", {})],
    [
        ACCEPT,
        *((role, "name_arbiter", {"arbiter": named_key("judge").address}) for role in ("buyer", "seller")),
    ],
    [ACCEPT, ("seller", "withdraw", {}), ("arbiter", "excuse", {"role": "seller"})],
]
FAILING_TIMER = """from keptword.host import export, fail, now, set_timer, timer


@export
def arm() -> int:
    set_timer(now() + 3600, "alarm")
    return 1


@timer
def ring(key: str) -> None:
    fail("broken", "this timer always fails")
"""


def every_event(**settings):
    """Each as its contract, its kind and its data. `settings` go into the genesis."""
    for ledger in (chain.ledger for chain in toured_chains(**settings)):
        for height in range(ledger.tip.height + 1):
            for leaf in ledger.archive.results(height):
                yield from Result.decode(leaf).events


def toured_chains(**settings):
    admins = tuple(Admin(named_key(name).address, name) for name in ADMINS)
    pinned = Chain(dev_genesis(admins=admins, admin_threshold=2, **settings))
    _admit(pinned)
    _govern(pinned)
    for story in STORIES:
        _order(pinned, story)
    _agree(pinned, "clock", "advance", seconds=400 * DAY)

    # Only a clock that runs by itself can have an outage, or be pinned.
    running = Chain(dev_genesis(admins=admins, admin_threshold=2, pinned_clock=None, **settings))
    _admit(running)
    _order(running, [ACCEPT])
    running.block(after_ms=10 * DAY * 1000)
    _agree(running, "clock", "pin")

    chains = [pinned, running]
    if pinned.ledger.rules.version > 1:
        _remedies(pinned)
        _powers(pinned)
        upgraded = Chain(dev_genesis(rules=1))
        upgraded.upgrade(pinned.ledger.rules.version)
        chains.append(upgraded)
    return chains


def _agree(chain, contract, method, /, **args):
    for name in ADMINS:
        chain.call(named_key(name), contract, method, **args)


def _admit(chain):
    for role in ROLES:
        _agree(chain, "members", "add", address=named_key(role).address, name=role, roles=[role])
    _agree(chain, "token", "mint", to=named_key("buyer").address, amount=10**6)


def _govern(chain):
    address, node = named_key("spare").address, named_key("node1").address
    _agree(chain, "members", "add", address=address, name="spare", roles=["buyer"])
    chain.call(named_key("buyer"), "token", "transfer", to=address, amount=1)
    _agree(chain, "members", "set_roles", address=address, roles=["seller"])
    _agree(chain, "members", "suspend", address=address)
    _agree(chain, "members", "reinstate", address=address)
    _agree(chain, "members", "replace_key", address=address, key=named_key("new key").address)
    for kind in ("observer", "validator"):
        _agree(chain, "members", f"add_{kind}", key=node, name="node1")
        _agree(chain, "members", f"remove_{kind}", key=node)
    _agree(chain, "market", "add_category", name="books")
    chain.call(named_key("seller"), "market", "deploy", name="idle", source=CONTRACT)
    _agree(chain, "market", "approve", name="idle")
    _agree(chain, "market", "revoke", name="idle")


def _remedies(chain):
    _agree(chain, "members", "add", address=named_key("judge").address, name="judge", roles=["arbiter"])
    for story in REMEDIES:
        _order(chain, story)
    late, handed_over_late = _order(chain, [ACCEPT], review_after_deadline=True), _order(chain, [ACCEPT])
    delivered, in_time = _order(chain, [ACCEPT, DELIVER]), chain.now
    _agree(chain, "clock", "advance", seconds=1)
    chain.call(named_key("carrier"), "escrow", "ship", order=delivered, at=in_time)
    _agree(chain, "clock", "advance", seconds=4 * DAY)
    chain.call(named_key("buyer"), "escrow", "cancel", order=late)
    chain.call(named_key("carrier"), "escrow", "ship", order=handed_over_late)

    chain.call(named_key("seller"), "market", "deploy", name="example", source=FAILING_TIMER)
    chain.call(named_key("seller"), "example", "arm")
    _agree(chain, "clock", "advance", seconds=400 * DAY)


def _powers(chain):
    buyer = named_key("buyer")
    _agree(chain, "token", "mint", to=buyer.address, amount=1, reference="paid in")
    _agree(chain, "token", "collect_fees", to=buyer.address, amount=1, reference="earned")
    chain.call(buyer, "token", "transfer", to=named_key("seller").address, amount=1, reference="tip")
    chain.call(buyer, "token", "burn", amount=1, reference="paid out")
    _agree(chain, "members", "grant", address=buyer.address, power="treasurer", daily_limit=1)
    _agree(chain, "members", "revoke", address=buyer.address, power="treasurer")
    _agree(chain, "members", "set_admins", admins=[named_key(name).address for name in ADMINS], threshold=2)
    _agree(
        chain, "market", "configure", fee_bps=1, windows={"review": 1}, currency="EUR", heartbeat_seconds=60
    )
    _agree(chain, "market", "set_quota", address=buyer.address, times=2)
    _agree(chain, "market", "return_pots", name="idle", pots=["empty"])

    orders = [[0, 0, 1000, chain.now - DAY, chain.now, 1]]
    batch = {"seller_names": ["seller"], "category_names": ["general"], "orders": orders, "next_batch": ""}
    hashes = {"file_hash": sha256(b"orders.csv").hexdigest(), "first_batch": batch_hash(batch)}
    _agree(chain, "market", "approve_import", **hashes, orders=1, kept=1, before=0)
    chain.call(chain.admin, "market", "import_batch", **batch)


def _order(chain, story, **terms):
    terms |= {role: named_key(role).address for role in ROLES[1:]}
    terms |= {"accept_by": chain.now + DAY, "ship_by": chain.now + 2 * DAY, "deliver_by": chain.now + 3 * DAY}
    terms |= {"price": 1000, "category": "general", "secret_hash": sha256(b"s").hexdigest()}
    order = chain.call(named_key("buyer"), "escrow", "open", **terms)["id"]
    for role, method, args in story:
        chain.call(named_key(role), "escrow", method, order=order, **args)
    return order
