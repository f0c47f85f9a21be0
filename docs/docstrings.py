"""A Griffe extension: the charts put their docstrings together when they are imported."""

import inspect
from typing import Any

import griffe


class AsImported(griffe.Extension):
    """Give each class the docstring that ``help`` shows."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        """Replace the docstring that was read from the source."""
        if cls.docstring and cls.name.endswith("Chart"):
            cls.docstring.value = inspect.getdoc(griffe.dynamic_import(cls.path)) or ""
