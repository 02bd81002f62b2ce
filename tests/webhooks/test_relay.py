"""`keptword relay` between a private node and a receiver that checks each message with `standardwebhooks`."""

import json
import os
import ssl
import subprocess
import threading
import time
from base64 import b64encode
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import groupby
from types import SimpleNamespace

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from keptword import Client, Key
from keptword.operator import relay, webhooks
from keptword_devnet.launcher.ports import Ports
from tests.cli.conftest import Cli
from tests.support import KEPTWORD, eventually

SECRET, OTHER_SECRET = (f"whsec_{b64encode(bytes([byte]) * 32).decode()}" for byte in (251, 7))
HIDDEN_PATH = "/hooks/only-we-know?key=this-too"


class Receiver:
    """`script` holds the next answers, each a status, or a function of the handler that gives one."""

    def __init__(self):
        self.attempts, self.taken, self.script, self.port = [], [], [], Ports().take().port
        self.start()
        self.url = f"http://127.0.0.1:{self.port}{HIDDEN_PATH}"

    def start(self, tls=None):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                attempt = SimpleNamespace(path=self.path, headers=dict(self.headers), body=body)
                receiver.attempts.append(attempt)
                payload = Webhook(SECRET).verify(body, attempt.headers)
                answer = receiver.script.pop(0) if receiver.script else 204
                status = answer(self) if callable(answer) else answer
                if status is None:
                    return
                if status < 300:
                    receiver.taken.append(payload)
                self.send_response(status)
                self.send_header("Location", f"http://127.0.0.1:{receiver.port}/elsewhere")
                self.send_header("Retry-After", "120" if status == 429 else "soon")
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def references(self):
        return [payload["data"]["reference"] for payload in self.taken]


@pytest.fixture(scope="module")
def net(start_module_devnet):
    return start_module_devnet(nodes=1, private=True)


@pytest.fixture(scope="module")
def client(net):
    with Client(net.urls, token=net.token) as client:
        client.add_member(net.admin, Key.generate(), 'Zoë "Z" <b>', ["buyer"])
        yield client


@pytest.fixture
def rig(net, client, tmp_path, monkeypatch):
    """Commands that run in this process note their pauses instead of waiting."""
    receiver, pauses, file = Receiver(), [], tmp_path / "relay.json"
    clock = SimpleNamespace(time=time.time, strftime=time.strftime, gmtime=time.gmtime)
    clock.sleep, clock.monotonic = pauses.append, lambda: sum(pauses)
    monkeypatch.setattr(webhooks, "time", clock)

    def run(options="", status=0, url=None, **env):
        line = f"relay '{url or receiver.url}' --cursor-file {file} --once {options}"
        done = Cli(net.home).run(line, status, env={"KEPTWORD_WEBHOOK_SECRET": SECRET, **env})
        assert not [
            text for text in (SECRET[6:30], net.token, "only-we-know", "this-too") if text in done.output
        ]
        return done

    def mint(*references):
        for reference in references:
            client.mint(net.admin, 'Zoë "Z" <b>', 1, f"{tmp_path.name} {reference}")
        return [f"{tmp_path.name} {reference}" for reference in references]

    yield SimpleNamespace(receiver=receiver, pauses=pauses, file=file, run=run, mint=mint)
    receiver.stop()


def test_every_event_arrives_signed_and_in_order_and_the_token_stays_behind(rig, net, client):
    rig.mint("a", "b")
    done = rig.run("--json")
    events = [*client.events(follow=False)]
    assert json.loads(done.stdout) == {"sent": len(events)}
    assert [(each["type"], each["cursor"], each["data"], each["tx"]) for each in rig.receiver.taken] == [
        (f"{each['contract']}.{each['type']}", each["cursor"], each["data"], each["tx"]) for each in events
    ]
    last, attempts = rig.receiver.taken[-1], rig.receiver.attempts
    assert last["timestamp"] == time.strftime("%FT%TZ", time.gmtime(events[-1]["market_time"]))
    assert (last["chain_id"], last["height"]) == (client.chain_id(), events[-1]["height"])
    assert len({each.headers["webhook-id"] for each in attempts}) == len(events)
    assert {each.path for each in attempts} == {HIDDEN_PATH} and net.token not in str(attempts)
    assert json.loads(rig.file.read_text()) == {
        "format": 1,
        "chain_id": last["chain_id"],
        "cursor": last["cursor"],
    }
    assert json.loads(rig.run("--json").stdout) == {"sent": 0}


def test_only_chosen_events_are_sent_and_now_is_fixed_by_the_first_run(rig, net, client):
    options = "--after now --event 'token.mint*,*.burned' --event escrow.mark_corrected"
    rig.mint("before")
    rig.run(options)
    wanted = rig.mint("after")
    client.add_category(net.admin, "unchosen")
    rig.run(options)
    assert rig.receiver.references == wanted
    assert relay.CursorFile(rig.file).read().cursor == [*client.events(follow=False)][-1]["cursor"]
    assert webhooks.event_type({"contract": "escrow", "type": "mark corrected"}) == "escrow.mark_corrected"


def test_a_refused_event_is_retried_unchanged_with_back_off_and_no_redirect_is_followed(rig):
    rig.run("--after now")
    wanted = rig.mint("first", "second")
    rig.receiver.script = [500, 307, 301, lambda _: None, 404, 429, 200, 503]
    done = rig.run()
    assert rig.receiver.references == wanted and "redirects are not followed" in done.stderr
    assert {each.path for each in rig.receiver.attempts} == {HIDDEN_PATH}
    runs = groupby(rig.receiver.attempts, lambda each: (each.headers["webhook-id"], each.body))
    assert [len([*attempts]) for _, attempts in runs] == [7, 2]
    for pause, longest in zip(rig.pauses, [0.5, 1, 2, 4, 8, 120, 0.5], strict=True):
        assert 0.8 * longest <= pause <= longest


def test_pauses_have_bounds():
    assert 240 <= webhooks.pause_s(10**6, "") <= 300
    assert webhooks.pause_s(1, "999999999") == 3600
    assert 500 < webhooks.pause_s(1, formatdate(time.time() + 600, usegmt=True)) <= 600
    assert all(webhooks.pause_s(1, text) <= 0.5 for text in ("-5", "nan", "²", "9" * 5000))


def test_giving_up_and_410_stop_the_relay_and_lose_nothing(rig, monkeypatch):
    rig.run("--after now")
    wanted = rig.mint("kept")
    rig.receiver.script = [410]
    assert "410 Gone" in rig.run(status=1).stderr and rig.pauses == []
    rig.receiver.stop()
    assert "The next run starts with this event" in rig.run("--give-up-after 1h", status=1).stderr
    assert sum(rig.pauses) == pytest.approx(3600)
    rig.receiver.start()

    answered = threading.Event()
    monkeypatch.setattr(webhooks, "ATTEMPT_TIMEOUT_S", 0.3)
    rig.receiver.script = [lambda _: answered.wait(60) and None]
    assert "no answer in" in rig.run().stderr
    answered.set()
    assert set(rig.receiver.references) == set(wanted)


def test_two_secrets_sign_while_one_replaces_the_other_from_a_file_as_windows_saves_it(rig, tmp_path):
    (tmp_path / "secret").write_text(f"{OTHER_SECRET}\r\n{SECRET}\r\n", encoding="utf-16")
    rig.run(f"--event members.member_added --secret-file {tmp_path / 'secret'}", KEPTWORD_WEBHOOK_SECRET=None)
    attempt = rig.receiver.attempts[-1]
    assert Webhook(OTHER_SECRET).verify(attempt.body, attempt.headers)["data"]["name"] == 'Zoë "Z" <b>'
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(attempt.body.replace(b"buyer", b"admin"), attempt.headers)


def test_an_https_receiver_gets_nothing_until_its_certificate_is_trusted(rig, tmp_path):
    make = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out crt -subj /CN=receiver"
    )
    command = ["openssl", *make.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "crt", tmp_path / "key")
    rig.run("--after now")
    wanted, url = rig.mint("sealed"), rig.receiver.url.replace("http:", "https:")
    rig.receiver.stop()
    rig.receiver.start(tls)
    assert "certificate verify failed" in rig.run("--give-up-after 1s", 1, url).stderr
    assert rig.receiver.attempts == []
    rig.run(f"--receiver-ca {tmp_path / 'crt'}", 0, url)
    assert rig.receiver.references == wanted


def test_bad_input_is_named_and_nothing_is_sent_or_saved(rig):
    port = rig.receiver.port
    for options, settings, cause in [
        ("", {"KEPTWORD_WEBHOOK_SECRET": None}, "give the signing secret"),
        ("", {"KEPTWORD_WEBHOOK_SECRET": SECRET[6:]}, "is not whsec_"),
        ("", {"KEPTWORD_WEBHOOK_SECRET": SECRET[:34]}, "24 to 64 bytes"),
        ("", {"KEPTWORD_WEBHOOK_SECRET": f"{SECRET}é"}, "in base64"),
        ("", {"KEPTWORD_WEBHOOK_SECRET": f"{SECRET} " * 5}, "1 to 4"),
        (f"--secret-file {SECRET}", {}, "and not the secret"),
        ("", {"url": f"127.0.0.1:{port}{HIDDEN_PATH}"}, "must be like"),
        ("", {"url": f"http://127.0.0.1:port{HIDDEN_PATH}"}, "must be like"),
        ("", {"url": f"http://me:this-too@127.0.0.1:{port}"}, "may not hold a login"),
        ("--after yesterday", {}, "a cursor"),
        ("--token ''", {}, "needs a token"),
    ]:
        assert cause in rig.run(options, 1, **settings).stderr
    assert "escrow.opened" in rig.run("--event opened", 2).stderr
    assert rig.receiver.attempts == [] and not rig.file.exists()


def test_a_cursor_file_that_cannot_be_trusted_is_refused_and_left_alone(rig, client):
    sound = {"format": 1, "chain_id": client.chain_id(), "cursor": "1-0-0"}
    for text, cause in [
        ("", "is damaged"),
        (json.dumps(sound | {"cursor": "now"}), "is damaged"),
        ('{"format": 2}', "has format 2"),
        (json.dumps(sound | {"chain_id": "another"}), "follows the chain another"),
    ]:
        rig.file.write_text(text)
        assert cause in rig.run(status=1).stderr and rig.file.read_text() == text
    with relay.CursorFile(rig.file).held():
        assert "another relay" in rig.run(status=1).stderr
    assert rig.receiver.attempts == []


def test_none_is_missed_across_restarts_of_the_relay_the_receiver_and_the_node(rig, net, tmp_path):
    receiver, log = rig.receiver, tmp_path / "log"
    env = {**os.environ, "KEPTWORD_WEBHOOK_SECRET": SECRET, "KEPTWORD_TOKEN": net.token}
    command = [
        KEPTWORD,
        "relay",
        receiver.url,
        "--cursor-file",
        rig.file,
        "--node",
        net.urls[0],
        "--after",
        "now",
    ]

    @contextmanager
    def running():
        with (
            log.open("w") as output,
            subprocess.Popen(command, env=env, stdout=output, stderr=output) as process,
        ):
            try:
                yield process
            finally:
                process.kill()

    with running() as process:

        def kill_before_the_answer(_):
            process.kill()
            process.wait()
            return 200

        eventually(rig.file.exists)
        receiver.script = [200, kill_before_the_answer]
        wanted = rig.mint(1, 2, 3)
        eventually(lambda: len(receiver.taken) == 2)
    wanted += rig.mint(4)
    receiver.stop()
    net.kill("node0")
    with running():
        eventually(lambda: "Waiting for a node" in log.read_text())
        net.start("node0")
        eventually(lambda: "Trying again" in log.read_text())
        receiver.start()
        eventually(lambda: len(receiver.taken) == 5)
        net.kill("node0")
        net.start("node0")
        wanted += rig.mint(5)
        eventually(lambda: len(receiver.taken) == 6)
    assert receiver.references == [*wanted[:2], *wanted[1:]]
    assert receiver.attempts[1].headers["webhook-id"] == receiver.attempts[2].headers["webhook-id"]
