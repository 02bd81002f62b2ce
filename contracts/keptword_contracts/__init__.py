"""The built-in contracts. The VM runs their source, which every new genesis copies."""

from pathlib import Path


def sources() -> dict[str, str]:
    folder = Path(__file__).parent / "v1"
    return {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("[a-z]*.py"))}
