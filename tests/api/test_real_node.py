"""Against a node in a process of its own."""

import sys

import pytest

from keptword.api.routes import ROUTES
from tests.api.conformance import run_schemathesis
from tests.api.malformed import CLOCK, barrage, stock


@pytest.fixture(scope="module")
def stocked(start_module_devnet):
    net = start_module_devnet(nodes=1, clock=CLOCK)
    return net, stock(net)


def test_schemathesis_finds_no_mismatch_and_no_server_error(stocked, tmp_path):
    report = run_schemathesis(*stocked, tmp_path, "fuzzing", examples=12)
    assert f"Tested: {len(ROUTES)}" in report
    # It would list a route here if it got nothing but 404s or 400s from it.
    assert "- GET /v1/" not in report, report


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap another process's memory")
def test_malformed_requests_give_no_server_error_and_no_crash(stocked):
    statuses, _ = barrage(*stocked, 3000)
    assert {200, 400, 403, 404} <= statuses.keys()
