"""The manual as a whole: its table of pages, and the site that `make docs` builds."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.shared_data import ROOT


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text().partition("\n## Manual\n")[2]
    pages = {str(page.relative_to(ROOT)) for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))}
    assert {*re.findall(r"\]\((\S+\.md)\)", table)} == pages - {"README.md"}


@pytest.fixture
def build(tmp_path):
    """Builds a site of two pages with the project's settings and hooks. It takes the text of one of them."""
    shutil.copytree(ROOT / "docs/site", tmp_path / "docs/site")
    (tmp_path / "mkdocs.yml").write_text(f"INHERIT: {ROOT / 'mkdocs.yml'}\nnav: [README.md, docs/page.md]\n")
    (tmp_path / "README.md").write_text("# Home\n\n## Limits\n")
    (tmp_path / "code.py").write_text("pass\n")

    def build(text):
        (tmp_path / "docs/page.md").write_text(f"# Page\n\n{text}\n")
        command = [sys.executable, "-m", "mkdocs", "build"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return build


def test_links_reach_pages_and_source_and_nothing_is_loaded_from_elsewhere(build, tmp_path):
    done = build("[a](../README.md#limits) [b](../code.py)")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "site/docs/page.html").read_text()
    assert 'href="../index.html#limits"' in page
    assert 'href="../code.py.txt"' in page
    assert (tmp_path / "site/code.py.txt").read_text() == "pass\n"
    assert re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', page) == []


def test_each_kind_of_broken_link_fails_the_build(build):
    broken = ["gone.md", "../README.md#gone", "#gone", "../gone.py", "../gone"]
    done = build(" ".join(f"[a]({link})" for link in broken))
    assert done.returncode != 0
    assert [link for link in broken if not re.search(f"WARNING.*'{re.escape(link)}'", done.stderr)] == []
