import json
import shlex

import pytest
from click.testing import CliRunner

from keptword.cli.main import root

SETTINGS = ("KEPTWORD_NODE", "KEPTWORD_GENESIS", "KEPTWORD_CA", "KEPTWORD_PASSPHRASE", "KEPTWORD_DEBUG")
SETTINGS += ("KEPTWORD_TOKEN", "KEPTWORD_BASIC_AUTH", "KEPTWORD_HEADERS")


class Cli:
    """Runs command lines in this process, with one folder as KEPTWORD_HOME."""

    def __init__(self, home):
        self.home = home

    def run(self, line, status=0, input=None, env=None):
        environment = {**dict.fromkeys(SETTINGS), "KEPTWORD_HOME": str(self.home), **(env or {})}
        done = CliRunner().invoke(root, shlex.split(line), input, environment, catch_exceptions=False)
        assert done.exit_code == status and "This is a bug" not in done.stderr, done.output
        return done

    def text(self, line, **options):
        return self.run(line, **options).stdout

    def json(self, line, **options):
        return json.loads(self.text(f"{line} --json", **options))

    def error(self, line, status=1, **options):
        """`code: detail`, once standard error is known to say the same."""
        done = self.run(f"{line} --json", status, **options)
        problem = json.loads(done.stdout)
        assert problem["detail"].splitlines()[0] in done.stderr
        return f"{problem['code']}: {problem['detail']}"


@pytest.fixture(scope="session")
def cli_in():
    return Cli


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """In an empty folder, with no devnet."""
    monkeypatch.chdir(tmp_path)
    return Cli(tmp_path / "home")
