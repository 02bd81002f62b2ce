"""The Python SDK in the shape of `tests.js.bridge.JavaScript`, so that one test runs on both."""

import pytest

from keptword import Client, verify_receipt, verify_reputation, with_pin

ONLY_IN_PYTHON = {"interval"}


class Python:
    client = Client

    def verify(self, function, proof, genesis, subject, pin=None, **options):
        check = {"verifyReputation": verify_reputation, "verifyReceipt": verify_receipt}[function]
        return check(proof, with_pin(genesis, pin) if pin else genesis, subject, **options)


PYTHON = Python()


def assert_same(javascript, python):
    """JavaScript must prove what Python proves, with the same values."""
    proved = set(python["proof"]["proved"]) - ONLY_IN_PYTHON
    assert set(javascript["proof"]["proved"]) >= proved
    for name in proved - {"discount"}:
        assert javascript[name] == pytest.approx(python[name], abs=1e-12), name
    for name, value in python.get("discount", {}).items():
        assert javascript["discount"][name] == pytest.approx(value, abs=1e-12), name
