"""Draw a result's plot as PNG images, leaving pyplot as it was found."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from pdqc.core.errors import DataWarning, hold_warnings, warn

_DOTS_PER_INCH = 170
# The caller's fonts are kept, since they may be the only ones with the labels' script.
_FONT_SETTINGS = r"^font\.(family|serif|sans-serif)$"


class Picture(NamedTuple):
    """A figure as PNG, with its size in inches."""

    png: bytes
    width: float
    height: float


def draw(plot: Callable[[], Any]) -> tuple[list[Picture], list[str]]:
    """Return the figures that `plot` makes, and what a reader should know about them."""
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    current = plt.gcf() if before else None
    pictures, remarks = [], []
    try:
        # The page is white, whatever style the caller's own plots have.
        fonts: dict[Any, Any] = dict(plt.rcParams.find_all(_FONT_SETTINGS))
        with plt.ioff(), plt.style.context(["default", fonts]), hold_warnings() as held:
            plot()
            for number in sorted(set(plt.get_fignums()) - set(before)):
                picture, complete = _save(plt.figure(number))
                pictures.append(picture)
                if not complete:
                    remarks.append("The plot's font lacks some characters of its labels.")
        remarks += map(str, held)
    except ValueError as error:  # some results have nothing to draw, and say why
        remarks.append(f"The plot could not be drawn. {error}")
        warn(remarks[-1], DataWarning)
    finally:
        for number in set(plt.get_fignums()) - set(before):
            plt.close(number)
        if current is not None:
            plt.figure(current)
    return pictures, remarks


def _save(figure: Any) -> tuple[Picture, bool]:
    """Return the picture, and whether the font had every character."""
    png = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    complete = not any("missing from" in str(warning.message) for warning in caught)
    return Picture(png.getvalue(), *figure.get_size_inches()), complete
