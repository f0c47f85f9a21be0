"""Import the optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say that `purpose` (such as "Reading Parquet") needs `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f'In your checkout of pdqc, run: pip install ".[{extra}]"',
            name=module,
        ) from error
