"""One small invented table, written in the forms that other programs export."""

import csv
import io

import numpy as np
import pandas as pd

import pdqc


def clean():
    days = ["2025-04-03", "2025-04-04", "2025-04-14", "2025-04-15", "2025-05-22"]
    return pd.DataFrame(
        {
            "part": ["007", "008", "009", "010", "011"],
            "date": pd.to_datetime(days),
            "line": ["Müller", "Süd", "Nord; alt", "Müller", 'a 5" pipe, worn'],
            "Depth (µm)": [1204.5, 998.25, 1010.75, 1100.0, 1234567.5],
            "error": [0.25, -1.5, 2.125, np.nan, 3.5],
            "count": [1200, 987, 15000, 12, 40],
        }
    )


def export(sep=",", decimal=".", thousands="", date="%Y-%m-%d", missing="", pad="", **dialect):
    def spell(value):
        if pd.isna(value):
            return missing
        if isinstance(value, pd.Timestamp):
            return value.strftime(date)
        if isinstance(value, str):
            return value
        return f"{value:,}".translate({ord(","): thousands, ord("."): decimal})

    out = io.StringIO()
    writer = csv.writer(out, delimiter=sep, **({"lineterminator": "\n"} | dialect))
    for row in [clean().columns, *clean().itertuples(index=False)]:
        writer.writerow([pad + spell(value) + pad for value in row])
    return out.getvalue()


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return pdqc.read_table(io.BytesIO(data), **options)


def column(*cells, sep="\t", **options):
    """Read these cells as column x, beside a column of row numbers."""
    lines = [f"n{sep}x", *(f"{number}{sep}{cell}" for number, cell in enumerate(cells))]
    return read("\n".join(lines), **options)["x"]
