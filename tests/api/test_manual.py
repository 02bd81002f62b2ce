"""The manual's tables against the code."""

import re
from dataclasses import asdict
from pathlib import Path

from keptword.api.problems import CODES
from keptword.api.routes import ROUTES
from keptword.api.settings import MEBIBYTE, Limits

MANUAL = (Path(__file__).parents[2] / "docs/api.md").read_text()


def test_it_lists_every_route():
    served = {f"{route.method} {route.path}" for route in ROUTES if not route.path.startswith("/static/")}
    assert {*re.findall(r"^\| `((?:GET|POST) \S+)`", MANUAL, re.MULTILINE)} == served


def test_it_lists_every_code_under_its_status():
    rows = re.findall(r"^\| (\d{3}) \|(.*)", MANUAL, re.MULTILINE)
    listed = {int(status): {*re.findall(r"`(\w+)`", row)} for status, row in rows}
    assert listed == {status: {*codes} for status, codes in CODES.items()}


def test_it_gives_every_limit_s_default():
    rows = re.findall(r"^\| `(\w+)` \| (\d+)( MiB)? \|", MANUAL, re.MULTILINE)
    assert {name: int(value) * (MEBIBYTE if unit else 1) for name, value, unit in rows} == asdict(Limits())


async def test_it_lists_every_metric(api):
    await api.get("/healthz")
    published = re.findall(r"^# TYPE (keptword_\w+)", (await api.get("/metrics")).decode(), re.MULTILINE)
    assert {*re.findall(r"`(keptword_\w+)`", MANUAL)} == {*published}
