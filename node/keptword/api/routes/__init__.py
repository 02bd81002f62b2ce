"""The route table. The server and the OpenAPI document are both made from it."""

from keptword.api.routes import (
    accounts,
    blocks,
    chain,
    contracts,
    events,
    money,
    orders,
    rankings,
    reputation,
    search,
    site,
    submission,
    transactions,
)

ROUTES = [
    route
    for topic in (
        submission,
        transactions,
        chain,
        money,
        blocks,
        events,
        accounts,
        orders,
        reputation,
        rankings,
        contracts,
        search,
        site,
    )
    for route in topic.routes
]
