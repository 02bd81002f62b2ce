"""The shop's backend, killed with SIGKILL straight after the first time that each step takes effect, and restarted.

Each life is a fork of this process, which saves the second that the imports take.
"""

import functools
import os
import signal
import sqlite3
import sys
from pathlib import Path

import requests

from examples.shop import web
from examples.shop.settings import load_settings
from keptword import Client, KeyStore
from keptword.client import keystore
from keptword.client.blocking import blocking
from keptword.client.sending import Sending

BACKEND, DEATHS = map(Path, sys.argv[1:])


def die_once_after(step):
    if step not in DEATHS.read_text().splitlines():
        with DEATHS.open("a") as file:
            print(step, file=file)
        os.kill(os.getpid(), signal.SIGKILL)


async def call(client, key, contract, method, args, plain=Sending.call):
    receipt = await plain(client, key, contract, method, args)
    die_once_after(f"burn {args['reference'].partition(':')[0]}" if method == "burn" else method)
    return receipt


def send(session, request, plain=requests.Session.send, **options):
    # As if Stripe had forgotten the key by the time of the next attempt.
    if request.path_url in ("/v1/refunds", "/v1/payouts"):
        del request.headers["Idempotency-Key"]
    answer = plain(session, request, **options)
    if request.method == "POST":
        die_once_after(request.path_url)
    return answer


class Connection(sqlite3.Connection):
    def execute(self, statement, *values):
        rows = super().execute(statement, *values)
        if statement.startswith(("INSERT", "UPDATE")):
            die_once_after(statement.split()[0] + (" user" if "users" in statement else " purchase"))
        return rows


Sending.call, Client.call, requests.Session.send = call, blocking(call), send
keystore._lock_of = functools.cache(keystore._lock_of)
KeyStore(BACKEND / "users.db", load_settings(BACKEND).passphrase).close()
sqlite3.connect = functools.partial(sqlite3.connect, factory=Connection)
while True:
    if (child := os.fork()) == 0:
        web.serve(BACKEND)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
