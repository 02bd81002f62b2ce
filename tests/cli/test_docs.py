"""Runs the manual's commands and snippets, as a reader would.

A page is one bash session on a running devnet. `sh` blocks are run, without the lines that install Keptword. A
`python` block is run as a program, or by pytest if it has a test. On the line above a block, `<!-- file: NAME -->`
saves it instead, and `<!-- output -->` says that the block before it prints these lines.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import devnet_in

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^(?:<!-- (\w+):? ?(\S*) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INSTALLS = re.compile(
    r"^(?:make |git clone |cd keptword|pipx? |uv |(?:source|\.) \S+/activate).*\n", re.MULTILINE
)
SESSIONS = {
    "readme": (4, None, ["README.md"]),
    "contracts": (1, None, ["docs/contracts.md"]),
    "upgrades": (1, None, ["docs/upgrades.md"]),
    "importing": (1, None, ["docs/importing.md"]),
    "money": (1, None, ["docs/money.md"]),
    "privacy": (1, None, ["docs/privacy.md"]),
    "tutorial": (4, None, ["docs/tutorial.md"]),
    "reference": (2, "keptword demo", ["docs/proofs.md", "docs/sdk.md", "docs/cli.md", "docs/api.md"]),
}


def script_for(page, folder, urls):
    """The page as a script, and the lines that each of its blocks must print."""
    steps, expected = [], {}
    for number, (mark, name, language, text) in enumerate(BLOCK.findall((ROOT / page).read_text())):
        text = re.sub(r"http://127\.0\.0\.1:770([0-3])", lambda match: urls[int(match[1])], text)
        if mark == "output":
            expected[f"printed-{len(steps) - 1}"] = text
        elif mark == "excerpt":
            assert text in (ROOT / name).read_text(), f"{page} misquotes {name}"
        elif language in ("text", "json") and mark != "file":
            continue
        else:
            assert set(re.findall(r"https?://[^/\s'\"]+", text)) <= set(urls), f"{page} names another host"
            if mark == "file":
                (folder / name).write_text(text)
            else:
                steps.append(command_for(language, text, folder / f"snippet_{number}.py"))
    assert steps, f"{page} has nothing to run"
    return "".join(f"{{\n:\n{step}\n}} > printed-{number}\n" for number, step in enumerate(steps)), expected


def command_for(language, text, file):
    if language == "sh":
        return INSTALLS.sub("", re.sub(r"^make demo", "keptword demo", text, flags=re.MULTILINE))
    assert language == "python", f"mark this block as sh, python, text or json:\n{text}"
    file.write_text(text)
    runner = (
        "pytest -q" if "def test_" in text else "keptword contract check" if "@export" in text else "python"
    )
    return f"{runner} {shlex.quote(file.name)}"


@pytest.mark.parametrize("session", SESSIONS)
def test_the_manual_runs(session, tmp_path):
    nodes, preparation, pages = SESSIONS[session]
    if "docs/sdk.md" in pages and not shutil.which("node") and not os.environ.get("CI"):
        pytest.skip("Node.js is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "node").symlink_to(ROOT / "node")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("KEPTWORD_", "PYTEST_"))
    }
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "no_proxy": "127.0.0.1",
    }

    def bash(script):
        command = ["bash", "-exo", "pipefail", "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, input="", capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr[-3000:]

    with devnet_in(tmp_path / ".keptword", nodes=nodes) as net:
        bash(preparation or ":")
        for page in pages:
            script, expected = script_for(page, tmp_path, net.urls)
            bash(script)
            assert {name: (tmp_path / name).read_text() for name in expected} == expected
