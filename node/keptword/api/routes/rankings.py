"""Who is best in a segment."""

from bisect import bisect_right
from typing import Any, cast

from keptword.answers.fields import Role
from keptword.answers.reputation import Ranking, Rankings
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.rankings import ORDERS, PLACE_BYTES, Listing, address_at
from keptword.api.routes.filters import SEGMENT, question_from
from keptword.api.routing import Routes
from keptword.projections.scores import count_imported, guarded_scores, laplace_scores
from keptword.trust.scores import DEFAULT_ORDER, SCORES, Outlook, forecast_of

routes = Routes("Reputation")


@routes.get(
    "/v1/rankings",
    *SEGMENT,
    parameters.choice("order", "The score to sort by.", ORDERS, DEFAULT_ORDER),
    parameters.integer(
        "min_orders",
        "The least n. With 0, those whose record in the category lies in other bands are listed too.",
        default=1,
    ),
    LIMIT,
    parameters.after(f"[0-9a-f]{{{2 * PLACE_BYTES}}}", bytes.fromhex),
    errors=[404],
)
async def list_rankings(
    call: Call, order: str, min_orders: int, limit: int, after: bytes | None, **filters: Any
) -> Rankings:
    """The sellers of a segment, best first. Among equal scores, higher `trust` comes first, and then more orders."""
    ledger = call.ledger
    question = question_from(ledger, **filters)
    role, category, band = question.role, question.category, question.band
    table = await call.service.rankings.table(
        Listing(role, category, band, order, min_orders, question.include)
    )
    start = bisect_right(table.places, after or b"")
    places = table.places[start : start + limit]
    rows: list[Ranking] = []
    answer: Rankings = {
        "rankings": rows,
        "total": len(table.places),
        "role": cast(Role, role),
        "category": category,
        "band": band,
        "order": order,
        "next": places[-1].hex() if start + limit < len(table.places) else None,
        "height": table.height,
    }
    reader, outlook = ledger.reputation, table.outlook
    if not SCORES[order].uses_outlook:
        outlook = Outlook(reader.market(role), ledger.tip.summary.market_time)
    # Taken before the first pause, so that a block cannot put the rows' scores out of order.
    records = [(each, reader.dossier(each, role)) for each in map(address_at, places)]
    async for rank, (address, stored) in call.service.pacer.pace(enumerate(records, start + 1)):
        account, dossier = lookup.member(ledger.directory, address), stored.including(question.include)
        rows.append(
            cast(
                Ranking,
                {
                    "rank": rank,
                    "address": address,
                    "name": account["name"],
                    "suspended": account["suspended"],
                    **await call.service.lookalikes.of_member(account["name"]),
                    **laplace_scores(*dossier.standing.record.counts(category, band)),
                    "imported": count_imported(dossier.imported, question),
                    "forecast": forecast_of(dossier, outlook, category, band),
                    **guarded_scores(dossier.standing, dossier.supplement, question),
                },
            )
        )
    return answer
