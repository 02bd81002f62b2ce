"""MkDocs hooks that give the site the repository's layout, so that no link has to be rewritten.

The site holds the pages at the top of the repository, all of docs/, and a plain-text copy of each source file that a
page links to. A link to anything that does not exist stays unresolved, and the strict build then fails.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
RELATIVE_LINK = re.compile(r"\]\((\w[^)#:\s]*|\.[^)#\s]+)[)#]")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    themes = [file for file in files if file.src_dir != config.docs_dir]
    paths = [f"docs/{file.src_uri}" for file in files if file.src_dir == config.docs_dir]
    paths = [path for path in paths if path.endswith(".css") or not path.startswith("docs/site/")]
    paths += [page.name for page in ROOT.glob("*.md")]
    sources = {target for path in paths if path.endswith(".md") for target in _linked_from(path)} - {*paths}
    ours = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*themes, *ours, *(_as_text(path, config) for path in sorted(sources))])


def on_page_content(html: str, **_: object) -> str:
    """A table's cell must escape a bar even in code, and Python-Markdown would show that backslash."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)


def _linked_from(page: str) -> Iterator[str]:
    for link in RELATIVE_LINK.findall((ROOT / page).read_text("utf-8")):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page), link))
        if not target.startswith("..") and (ROOT / target).exists():
            yield target


def _as_text(path: str, config: MkDocsConfig) -> File:
    """A source file, or the names in a folder, under a name that a browser shows and does not download."""
    source = ROOT / path
    if source.is_dir():
        text = "".join(sorted(f"{each.name}\n" for each in source.iterdir() if each.name != "__pycache__"))
    else:
        text = source.read_text("utf-8")
    file = File(path, None, config.site_dir, config.use_directory_urls, dest_uri=f"{path}.txt")
    file.content_string = text
    return file
