"""A client that knows only the published interface: msgpack, cryptography and HTTP. It imports nothing of ours."""

import hashlib
import json
import os
import time
import urllib.error
import urllib.request

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

PREFIX = b"keptword/tx/1\n"
new_key = Ed25519PrivateKey.generate
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def load_key(path):
    return load_pem_private_key(path.read_bytes(), None)


def address(key):
    return key.public_key().public_bytes_raw().hex()


def body_of(key, chain_id, call, args, lifetime=600):
    sender, expires_at = bytes.fromhex(address(key)), int(time.time()) + lifetime
    return msgpack.packb([1, chain_id, sender, os.urandom(16), expires_at, *call.split("."), args])


def seal(key, body):
    return msgpack.packb([body, key.sign(PREFIX + body)])


def id_of(tx):
    return hashlib.sha256(PREFIX + msgpack.unpackb(tx)[0]).hexdigest()


def ask(url, data=None, content_type="application/msgpack"):
    """The status and the JSON answer."""
    request = urllib.request.Request(url, data, {"Content-Type": content_type} if data else {})
    try:
        with _opener.open(request, timeout=120) as response:
            return response.status, json.load(response)
    except urllib.error.HTTPError as error:
        assert error.headers["Content-Type"].startswith("application/problem+json")
        return error.code, json.load(error)


class Outsider:
    def __init__(self, url):
        self.url = url
        self.chain_id = self.get("/v1/status")["chain_id"]

    def get(self, path):
        status, answer = ask(self.url + path)
        assert status == 200, answer
        return answer

    def sign(self, key, call, /, **args):
        return seal(key, body_of(key, self.chain_id, call, dict(sorted(args.items()))))

    def post(self, tx):
        """Sending again is safe, and is how to wait longer."""
        for _ in range(4):
            status, answer = ask(self.url + "/v1/txs?wait=true", tx)
            if status != 202:
                break
        return status, answer

    def call(self, key, call, /, **args):
        status, receipt = self.post(self.sign(key, call, **args))
        assert (status, receipt.get("status")) == (200, "ok"), receipt
        return receipt

    def batch(self, txs):
        status, answer = ask(self.url + "/v1/txs/batch?wait=true", msgpack.packb(txs))
        assert status == 200, answer
        return answer["results"]
