"""The ``.qc`` accessor, derived from the public models and tests."""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import Callable
from types import MethodType
from typing import Any

import pandas as pd

_DATA_PARAMETER = re.compile(r"^data : .*\n(?: {4}.*\n)*", re.MULTILINE)


@functools.cache
def find_analysis(name: str) -> Callable[..., Any] | None:
    """Return the model class or test function behind ``df.qc.<name>``, if there is one."""
    from pdqc.core.model import Model

    package = sys.modules["pdqc"]
    if name.endswith("_test") and name in package.__all__:
        return getattr(package, name)
    class_name = name.title().replace("_", "")
    if class_name not in package.__all__ or _method_name(class_name) != name:
        return None
    model = getattr(package, class_name)
    return model if isinstance(model, type) and issubclass(model, Model) else None


def analysis_names() -> list[str]:
    """Return the names of all the accessor's methods."""
    names = {_method_name(name) for name in sys.modules["pdqc"].__all__}
    return sorted(filter(find_analysis, names))


def _method_name(class_name: str) -> str:
    return re.sub(r"(?<=.)([A-Z])", r"_\1", class_name).lower()


@functools.cache
def _method(name: str, analysis: Callable[..., Any]) -> Callable[..., Any]:
    is_model = isinstance(analysis, type)

    def method(self: QCAccessor, /, *args: Any, **options: Any) -> Any:
        built = analysis(self._data, *args, **options)
        return built.fit() if is_model else built

    signature = inspect.signature(analysis)
    returns = inspect.signature(getattr(analysis, "fit", analysis)).return_annotation
    vars(method)["__signature__"] = signature.replace(return_annotation=returns)
    method.__name__ = method.__qualname__ = name
    method.__doc__ = _DATA_PARAMETER.sub("", inspect.getdoc(analysis) or "", count=1)
    return method


class QCAccessor:
    """Statistical quality control on this DataFrame or Series.

    ``df.qc.some_name(...)`` is ``pdqc.SomeName(df, ...).fit()``, and ``df.qc.some_test(...)`` is
    ``pdqc.some_test(df, ...)``. On a Series the column is left out. ``dir(df.qc)`` lists them.
    """

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        self._data = data

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        analysis = find_analysis(name)
        if analysis is None:
            from pdqc.core.text import suggest

            raise AttributeError(f".qc has no analysis {name!r}.{suggest(name, analysis_names())}")
        return MethodType(_method(name, analysis), self)

    def __dir__(self) -> list[str]:
        return analysis_names()


pd.api.extensions.register_dataframe_accessor("qc")(QCAccessor)
pd.api.extensions.register_series_accessor("qc")(QCAccessor)
