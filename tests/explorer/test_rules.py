"""The explorer and the metrics show the rules in force, and those that are scheduled."""

import urllib.request

from playwright.sync_api import expect

from keptword import Client
from keptword.rules.versions import NEWEST
from tests.explorer.tab import route
from tests.support import run_cli


def shown_in_metrics(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/metrics") as answer:
        figures = dict(line.rsplit(" ", 1) for line in answer.read().decode().splitlines())
    return [float(figures[f"keptword_{name}"]) for name in ("rules", "scheduled_rules", "newest_rules")]


def test_the_rules_are_shown_before_and_after_an_upgrade(start_devnet, open_tab):
    net, newest = start_devnet(nodes=1, rules=1), NEWEST.version
    tab = open_tab(net.urls[0])
    tab.go(route("validators"))

    def shows(words, in_force, scheduled):
        tab.page.reload()
        expect(tab.main.get_by_text(words, exact=True)).to_be_visible()
        assert shown_in_metrics(net.urls[0]) == [in_force, scheduled, newest]

    shows("Version 1", 1, 0)
    unknown = NEWEST.manifest(net.genesis.hash.hex(), 5000)._replace(rules=99, release="9.1")
    with Client(net.urls) as client:
        client.call(net.admin, "market", "deploy", {"name": unknown.name(), "source": unknown.source})
        client.call(net.admin, "market", "approve", {"name": unknown.name()})
        shows("Version 1; version 99 from block 5,000 this node needs Keptword 9.1", 1, 99)
        client.call(net.admin, "market", "revoke", {"name": unknown.name()})
    run_cli(net.home, "upgrade")
    shows(f"Version {newest}", newest, 0)
