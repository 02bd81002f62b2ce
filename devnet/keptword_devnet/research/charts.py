"""What every drawing shares: matplotlib, loaded only when needed, and one way of saving."""

import importlib.util
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from keptword.errors import Refusal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def check_can_draw(path: Path | None = None) -> None:
    """Refuse now, rather than after the work whose result was to be drawn at `path`."""
    if importlib.util.find_spec("matplotlib") is None:
        raise Refusal("plot_missing", "Drawing needs matplotlib. Install it with: pip install matplotlib")
    if path is not None and path.suffix[1:].lower() not in FORMATS:
        raise Refusal("bad_plot_path", f"Cannot draw {path}: its name must end in .png, .svg or .pdf.")
    if path is not None and not path.parent.is_dir():
        raise Refusal("bad_plot_path", f"Cannot draw {path}: create the folder {path.parent} first.")


@contextmanager
def drawing(path: Path, width_inches: float, height_inches: float) -> Iterator["Figure"]:
    """A figure that is written to `path` once it is complete."""
    check_can_draw(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    kind = path.suffix[1:].lower()
    with rc_context({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}):
        figure = Figure(figsize=(width_inches, height_inches), layout="constrained")
        yield figure
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=110, metadata={"Software": None} if kind == "png" else None)
    path.write_bytes(image.getvalue())
