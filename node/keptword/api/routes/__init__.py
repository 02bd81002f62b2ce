"""The route table. The server and the OpenAPI document are both made from it."""

from keptword.api.routes import (
    about,
    accounts,
    badge,
    blocks,
    chain,
    contracts,
    dry_runs,
    events,
    money,
    orders,
    rankings,
    reputation,
    search,
    site,
    statements,
    submission,
    transactions,
)

ROUTES = [
    route
    for topic in (
        submission,
        transactions,
        chain,
        about,
        money,
        blocks,
        events,
        accounts,
        statements,
        orders,
        reputation,
        badge,
        rankings,
        contracts,
        dry_runs,
        search,
        site,
    )
    for route in topic.routes
]
