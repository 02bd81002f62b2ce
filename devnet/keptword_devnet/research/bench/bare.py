"""The yardstick for reads: aiohttp answering with a small JSON object and doing nothing else."""

import sys

import uvloop
from aiohttp import web


async def answer(request: web.Request) -> web.Response:
    return web.json_response({"n": 100, "k": 85, "trust": 0.843})


if __name__ == "__main__":
    app = web.Application()
    app.router.add_get("/", answer)
    web.run_app(
        app,
        host="127.0.0.1",
        port=int(sys.argv[1]),
        access_log=None,
        print=None,
        loop=uvloop.new_event_loop(),
    )
