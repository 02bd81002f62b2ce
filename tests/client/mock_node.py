"""A node that passes on a real node's answers, after a test has had its way with them."""

import json
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class HangUp(Exception):
    """Raised by a behaviour, to close the connection without an answer."""


@dataclass
class Exchange:
    upstream: str
    target: str
    body: bytes | None

    @property
    def path(self):
        return urlsplit(self.target).path

    def forward(self):
        """The real node's status and JSON."""
        connection = HTTPConnection(urlsplit(self.upstream).netloc, timeout=60)
        try:
            headers = {"Content-Type": "application/msgpack"}
            connection.request("POST" if self.body else "GET", self.target, self.body, headers)
            response = connection.getresponse()
            return response.status, json.load(response)
        finally:
            connection.close()


class MockNode:
    """`behaviour(exchange)` gives a status, and JSON or bytes."""

    def __init__(self, upstream, chain_id, behaviour=Exchange.forward, tls=None):
        self.targets = []
        self.connections = 0
        self.closing = threading.Event()
        mock = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle(self):
                mock.connections += 1
                with suppress(HangUp, OSError):
                    super().handle()

            def do_GET(self):
                mock.targets.append(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None
                status, answer = behaviour(Exchange(upstream, self.path, body))
                content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Keptword-Chain", chain_id)
                self.send_header("Access-Control-Allow-Origin", "*")
                self.send_header("Access-Control-Expose-Headers", "Keptword-Chain")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


def problem(status, code):
    return status, {"status": status, "code": code, "detail": code.replace("_", " ")}
