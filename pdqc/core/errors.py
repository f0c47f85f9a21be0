"""The errors and warnings that pdqc raises."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataError(ValueError):
    """The data cannot be analysed as given; the message names the column and the remedy."""


class ColumnError(DataError):
    """A column is absent or holds an unusable value. Unlike a thin group, this stops ``by=``."""


class QCWarning(UserWarning):
    """Base class of pdqc's warnings: a result was computed, but deserves doubt."""


class AssumptionWarning(QCWarning):
    """The data contradict an assumption of the method."""


class ConvergenceWarning(QCWarning):
    """An estimate did not converge, or lies on the edge of what is allowed."""


class DataWarning(QCWarning):
    """The data are usable, but perhaps not what was meant."""


class GroupWarning(QCWarning):
    """With ``by=``, some groups could not be analysed; ``failures`` lists them."""


_held: ContextVar[list[QCWarning] | None] = ContextVar("held_warnings", default=None)


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside pdqc, and its ``stacklevel`` for the calling function."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str, category: type[QCWarning]) -> None:
    """Warn, pointing at the user's own line."""
    held = _held.get()
    if held is None:
        warnings.warn(message, category, stacklevel=caller()[1])
    else:
        held.append(category(message))


@contextmanager
def hold_warnings() -> Iterator[list[QCWarning]]:
    """Collect pdqc's warnings instead of showing them; safe in threads, unlike `warnings`."""
    held: list[QCWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
