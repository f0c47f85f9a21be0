"""The file format of saved limits."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdqc.charts.engine.baseline import Params
from pdqc.charts.engine.codec import decode, encode
from pdqc.charts.engine.flow import Memory
from pdqc.charts.engine.layout import Segments
from pdqc.core.errors import DataError

if TYPE_CHECKING:
    from pdqc.charts.engine.chart import Chart

FORMAT, VERSION = "pdqc chart", 1
_SECTIONS = ("settings", "segments", "params", "memory")


def write(
    path: str | os.PathLike[str], chart: Chart, segments: Segments, params: Params, memory: Memory
) -> None:
    """Write a chart's file, replacing any that is there in one step."""
    sections = zip(_SECTIONS, (chart._settings(), vars(segments), params, memory), strict=True)
    body = {"chart": type(chart).__name__, "columns": encode(chart._columns())} | {
        name: {key: encode(value) for key, value in section.items()} for name, section in sections
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(body)} | body
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(_layout(document))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the chart's name and the decoded sections of a file that is whole and not too new."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{os.fspath(path)} is not a file of chart limits. Write one with save().")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{os.fspath(path)} has format version {version}, which is newer than this pdqc reads "
            f"({VERSION}). Upgrade pdqc."
        )
    body = {name: document.get(name) for name in ("chart", "columns", *_SECTIONS)}
    if version != VERSION or document.get("sha256") != _digest(body):
        raise damaged(path, "its contents do not match its checksum")
    try:
        decoded = {name: {k: decode(v) for k, v in document[name].items()} for name in _SECTIONS}
        decoded["columns"] = decode(document["columns"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, f"a value cannot be read: {error!r}") from None
    return body | decoded


def damaged(path: str | os.PathLike[str], reason: str) -> DataError:
    """Return the error for a file that cannot be trusted."""
    return DataError(
        f"{os.fspath(path)} is damaged ({reason}). Restore it, or save the chart again."
    )


def _digest(body: dict[str, Any]) -> str:
    canonical = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _layout(document: dict[str, Any]) -> str:
    """One line a value, so that a change of limits reads well in a diff."""

    def lines(mapping: dict[str, Any], indent: str) -> str:
        items = (
            f"{indent}  {json.dumps(key)}: "
            + (lines(value, "  ") if not indent and key in _SECTIONS else json.dumps(value))
            for key, value in mapping.items()
        )
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"

    return lines(document, "") + "\n"
