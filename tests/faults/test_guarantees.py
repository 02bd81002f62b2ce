"""Every promise in docs/guarantees.md names tests, and they exist."""

import re

from tests.shared_data import ROOT

PAGE = (ROOT / "docs/guarantees.md").read_text()
NAMED_TEST = re.compile(r"`([\w/]+\.py)::(\w+)`")


def test_every_promise_names_a_test():
    section = PAGE.partition("\n## Promises\n")[2].partition("\n## ")[0]
    promises = [part for part in re.split(r"\n(?=\S)", section) if part.strip() and not part.startswith("#")]
    assert promises
    assert [promise for promise in promises if not NAMED_TEST.search(promise)] == []


def test_every_named_test_exists():
    named = NAMED_TEST.findall(PAGE)
    assert len(named) == PAGE.count("::")
    defined = {
        path: re.findall(r"^(?:async )?def (test_\w+)", (ROOT / "tests" / path).read_text(), re.MULTILINE)
        for path, _ in named
    }
    assert [(path, name) for path, name in named if name not in defined[path]] == []
