"""Works out which of a file's orders a chain still lacks. It needs no network.

An import cannot be undone. So an order that the chain has is left out, and where a file seems to hold the chain's
orders in another guise, the plan is refused unless it is forced.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from keptword.errors import Refusal
from keptword.lookalikes import lookalike_groups
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.model import DAY
from keptword_devnet.tools.history.problems import counted, listed, quoted, row_list
from keptword_devnet.tools.importing.batches import Batch, PastOrder, chained
from keptword_devnet.tools.importing.survey import ChainState, Proposal
from keptword_devnet.tools.replay.deals import fitted_name

MOST_CATEGORIES = 1000
_NAMES_SHOWN = 10
_ZONE_STEP_SECONDS = 900
"""Any two time zones differ by a multiple of this."""
_FORCE = "If they are other orders, such as another sheet's or shop's, add --force"


@dataclass(frozen=True)
class Plan:
    file_hash: str
    orders: Sequence[PastOrder]
    """Those that are still to be recorded."""
    batches: dict[str, Batch]
    before: int
    is_approved: bool
    already_imported: int
    new_sellers: Sequence[str]
    known_sellers: Sequence[str]
    new_categories: Sequence[str]
    notes: Sequence[str]

    @property
    def kept(self) -> int:
        return sum(order.kept for order in self.orders)

    def approval(self) -> dict[str, str | int]:
        """The arguments of `market.approve_import`. They are the same for every admin who has the file."""
        hashes = {"file_hash": self.file_hash, "first_batch": next(iter(self.batches))}
        return {**hashes, "orders": len(self.orders), "kept": self.kept, "before": self.before}


def make_plan(rows: Sequence[OrderRow], file_hash: str, chain: ChainState, force: bool = False) -> Plan:
    notes: list[str] = []
    decided = sorted(_decided(rows, chain, notes))
    # Equal orders pair off first, or a known one could be taken for a new one of its identity, and count twice.
    ours, theirs = _without(decided, chain.recorded, tuple), _without(chain.recorded, decided, tuple)
    lacking = _without(ours, theirs, lambda order: order.identity)
    unmatched = _without(theirs, ours, lambda order: order.identity)
    proposals = [proposal for proposal in chain.proposals if proposal.file_hash == file_hash]
    orders = _as_proposed(lacking, proposals, _last_event(rows, chain.now), notes)
    batches = chained(orders)
    is_approved = bool(batches and chain.imports) and chain.imports[-1].next_batch in [*batches][:1]
    waiting = {proposal.first_batch for proposal in proposals if proposal in chain.waiting}
    if waiting and orders and not is_approved and next(iter(batches)) not in waiting:
        notes.append(
            "Warning: an admin has approved this file with other orders, and the two approvals do not add up. "
            "Compare your options, and then both run the import again."
        )
    if differing := len(ours) - len(lacking):
        notes.append(
            f"The file gives another category, date or outcome to {counted(differing, 'order')} that the chain "
            "has. What was imported first stands."
        )
    if orders and not is_approved:
        same_file = [each for each in chain.imports if each.file_hash == file_hash and each.recorded]
        if not force and any(not each.next_batch for each in same_file):
            notes.append(
                f"This very file was imported before, so the {counted(len(orders), 'order')} that it now gives "
                f"anew or differently did not count. {_FORCE}."
            )
            orders, batches = [], {}
        else:
            notes += _overlap(orders, unmatched, bool(same_file), force)
            if chain.imports and chain.imports[-1].next_batch:
                notes.append(
                    "An earlier import is unfinished. Its file can be imported again after this one."
                )
    sellers = {order.seller for order in orders}
    new_sellers = sellers - chain.members.keys()
    new_categories = {order.category for order in orders} - chain.categories
    _check_names(sellers - new_sellers, new_categories, chain)
    notes += _lookalikes(new_sellers, chain)
    if since := sum(it.ordered_at >= chain.founded_at and it.seller not in new_sellers for it in orders):
        notes.append(
            f"Warning: the file has {counted(since, 'order')} of members from after the chain was founded. "
            "Leave out any that the escrow has seen, or they will count twice."
        )
    return Plan(
        file_hash=file_hash,
        orders=orders,
        batches=batches,
        before=len(chain.recorded),
        is_approved=is_approved,
        already_imported=len(decided) - len(lacking),
        new_sellers=sorted(new_sellers),
        known_sellers=sorted(sellers - new_sellers),
        new_categories=sorted(new_categories),
        notes=notes,
    )


def _decided(rows: Sequence[OrderRow], chain: ChainState, notes: list[str]) -> list[PastOrder]:
    """The orders whose outcome is known by market time, under the chain's names."""
    by_address = {member["address"]: name for name, member in chain.members.items()}
    # The reader gives categories in small letters.
    spelled = {name.lower(): name for name in sorted(chain.categories)}
    fitted = cache(fitted_name)
    orders, undecided, renamed = [], [], set()
    for row in rows:
        deadline, performed_at = row.deadline, row.performed_at
        kept = performed_at is not None and performed_at <= deadline
        decided_at = deadline if performed_at is None else min(performed_at, deadline)
        if decided_at + (not kept) > chain.now:
            undecided.append(row.row)
            continue
        seller = by_address.get(row.seller.lower()) or fitted(row.seller)
        category = spelled.get(row.category) or fitted(row.category)
        if fitted(row.seller) == seller != row.seller:
            renamed.add(seller)
        orders.append(PastOrder(seller, row.ordered_at, max(row.price, 1), category, decided_at, kept))
    if not orders:
        raise Refusal("empty_history", "every order's outcome lies after the chain's market time")
    if undecided:
        notes.append(f"Left out {row_list(undecided)}: not yet due or performed at the chain's market time.")
    if renamed:
        notes.append(f"Sellers whose names the chain does not allow are called {_names(renamed)}.")
    return orders


def _last_event(rows: Sequence[OrderRow], now: int) -> int:
    """The file was exported no earlier than this."""
    times = (time for row in rows for time in (row.ordered_at, row.shipped_at, row.delivered_at))
    return max((time for time in times if time is not None and time <= now), default=now)


def _as_proposed(
    orders: list[PastOrder], proposals: Sequence[Proposal], last_event: int, notes: list[str]
) -> list[PastOrder]:
    """The orders as another run saw them, before some that were open at the export fell due.

    Otherwise no two runs on a fresh export would agree. Only such orders can be left out, so an admin cannot have
    the others approve a history that stops short of a seller's failures.
    """
    by_time = sorted(orders, key=lambda order: order.decided_at + (not order.kept))
    for proposal in proposals:
        earlier, later = by_time[: proposal.orders], by_time[proposal.orders :]
        were_open = all(not order.kept and order.decided_at >= last_event for order in later)
        if later and were_open and proposal.first_batch in [*chained(earlier)][:1]:
            notes.append(f"Left out {counted(len(later), 'order')} that fell due after the first approval.")
            return sorted(earlier)
    return orders


def _without(
    orders: Sequence[PastOrder], others: Sequence[PastOrder], key: Callable[[PastOrder], Hashable]
) -> list[PastOrder]:
    """Each of `others` takes away the first order that has its key."""
    left, rest = Counter(map(key, others)), []
    for order in orders:
        if left.get(its := key(order)):
            left[its] -= 1
        else:
            rest.append(order)
    return rest


def _overlap(
    orders: list[PastOrder], unmatched: list[PastOrder], is_same_file: bool, force: bool
) -> Iterator[str]:
    """`unmatched` are the chain's orders that the file does not hold, unless it holds them read in another way."""
    if is_same_file and not force:
        raise Refusal(
            "import_overlaps",
            "part of this file is imported, and the rest is not what the admins approved last. Give the options of "
            "the first run. If you have, add --force, which records the orders that the chain lacks",
        )
    if not unmatched:
        return
    first, last = min(it.ordered_at for it in unmatched), max(it.ordered_at for it in unmatched)
    sellers = {order.seller for order in unmatched}
    inside = [it for it in orders if first - DAY < it.ordered_at < last + DAY and it.seller in sellers]
    in_another_zone = _without(
        inside, unmatched, lambda it: (it.seller, it.price, it.ordered_at % _ZONE_STEP_SECONDS)
    )
    at_another_price = _without(inside, unmatched, lambda it: (it.seller, it.ordered_at))
    twins = len(inside) - min(len(in_another_zone), len(at_another_price))
    if not force and 2 * twins > min(len(orders), len(unmatched)):
        raise Refusal(
            "import_overlaps",
            f"the file has {counted(twins, 'order')} like those imported before, but at another hour or price. "
            f"Check --timezone, --date-order and --decimal against the earlier import. {_FORCE}",
        )
    if inside:
        yield (
            f"Warning: an earlier import covers the seller and the period of {counted(len(inside), 'new order')}. "
            "Any that it holds with another time or price will count twice."
        )


def _check_names(known_sellers: set[str], new_categories: set[str], chain: ChainState) -> None:
    if others := {name for name in known_sellers if "seller" not in chain.members[name]["roles"]}:
        raise Refusal(
            "not_a_seller",
            f"members that may not sell have the names {_names(others)}. If they are the file's sellers, give them "
            "that role with `keptword members set-roles`; otherwise rename the sellers in the file",
        )
    if len(chain.categories) + len(new_categories) > MOST_CATEGORIES:
        raise Refusal(
            "too_many",
            f"a chain has at most {MOST_CATEGORIES:,} categories, and the file would add {len(new_categories):,} to "
            f"{len(chain.categories):,}. With --column category= all its orders go into one",
        )


def _lookalikes(new_sellers: set[str], chain: ChainState) -> Iterator[str]:
    sellers = {name for name, member in chain.members.items() if "seller" in member["roles"]}
    groups = lookalike_groups(sellers | new_sellers) if new_sellers and sellers else ()
    if alike := {name for group in groups if sellers.intersection(group) for name in group} & new_sellers:
        yield f"Warning: these new sellers are named like members, and get accounts of their own: {_names(alike)}."


def _names(names: set[str]) -> str:
    return listed([*map(quoted, sorted(names))], _NAMES_SHOWN, ", ")
