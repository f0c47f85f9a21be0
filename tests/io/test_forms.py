"""An ordinary file gives the same frame as a clean one, and no warning."""

import csv
import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pdqc
from tests.io.exports import clean, export, read

GERMAN = {"sep": ";", "decimal": ",", "date": "%d.%m.%Y"}
FORMS = {
    "plain": export(),
    "tabs": export("\t"),
    "semicolons": export(";"),
    "bars": export("|"),
    "Windows line ends": export(lineterminator="\r\n"),
    "doubled line ends": export(lineterminator="\r\r\n"),
    "old Mac line ends": export(lineterminator="\r"),
    "no last line end": export().rstrip(),
    "end-of-file mark": export() + "\x1a",
    "all quoted": export(quoting=csv.QUOTE_ALL),
    "decomposed accents": export().replace("ü", "u\u0308", 1),
    "stray spaces": export(pad="  "),
    "no-break spaces": export(pad="\xa0"),
    "trailing separators": export().replace("\n", ",\n"),
    "decimal commas": export(**GERMAN),
    "quoted decimal commas": export(decimal=","),
    "thousands commas": export(thousands=","),
    "thousands points": export(**GERMAN, thousands="."),
    "thousands spaces": export(**GERMAN, thousands="\u202f"),
    "thousands apostrophes": export(";", thousands="'"),
    "declared separator": "sep=;\n" + export(**GERMAN),
    "titles": "Gauge 4, early shift\nPrinted 2025-06-01\n\n" + export(),
    "titles with commas": "Werk 2, Halle 5, Linie 1\n" + export(**GERMAN),
    "padded titles": "Gauge 4;;;;;\nLot:;1234;;;;\n;;;;;\n" + export(**GERMAN),
    "long preamble": "".join(f"Setting {i},{i}\n" for i in range(40)) + export(),
    "comments": "# gauge: 4\n# operator: A, B\n" + export(),
    "empty rows": "\n\n" + export().replace("\n", "\n\n,,,,,\n  \n"),
    "empty first column": "".join("," + line for line in export().splitlines(True)),
    **{f"missing as {word}": export(missing=word) for word in ["NA", "n/a", "NaN", "#N/A", "NULL"]},
    **{
        f"dates as {spelling}": export(date=spelling)
        for spelling in [
            *["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%Y/%m/%d", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y"],
            *["%d %B %Y", "%b %d, %Y", "%d%b%Y", "%a, %d %b %Y", "%Y-%m-%dT%H:%M:%S"],
            "%m/%d/%Y %I:%M %p",
        ]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(form):
    assert_frame_equal(read(FORMS[form]), clean(), check_exact=True)


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding, sep):
    path = tmp_path / "export.txt"
    path.write_bytes(export(sep).encode(encoding))
    assert_frame_equal(pdqc.read_table(path), clean())


def test_gzip_and_open_text_files():
    assert_frame_equal(read(gzip.compress(export().encode())), clean())
    assert_frame_equal(pdqc.read_table(io.StringIO("\ufeff" + export())), clean())


def test_titles_are_kept():
    assert read(FORMS["padded titles"]).attrs == {"title": ["Gauge 4", "Lot: 1234"]}
    assert read(export()).attrs == {}


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False), st.integers(-(10**17), 10**17), st.dates()),
        min_size=1,
    ),
    st.sampled_from(",;\t"),
)
def test_what_pandas_writes_comes_back_exactly(rows, sep):
    frame = pd.DataFrame(rows, columns=["x", "k", "day"])
    frame["day"] = pd.to_datetime([day.replace(year=2024).isoformat() for day in frame["day"]])
    found = read(frame.to_csv(index=False, sep=sep), decimal=".")
    assert_frame_equal(found, frame, check_exact=True)


@given(st.text('ab1,;.\t"\n\r -/#', max_size=40))
@pytest.mark.filterwarnings("ignore::pdqc.DataWarning")
def test_any_text_gives_a_frame_or_a_data_error(text):
    try:
        frame = read(text)
    except pdqc.DataError as error:
        assert str(error).endswith(".")
    else:
        assert frame.columns.is_unique


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell is np.nan else cell for cell in row])
    book.save(out)
    return out.getvalue()


ROWS = [list(clean()), *clean().replace({np.nan: None}).to_numpy().tolist()]


def test_a_workbook_with_titles_and_an_offset():
    assert_frame_equal(read(workbook(Data=ROWS)), clean(), check_exact=True)
    offset = [["Gauge 4"], [], *([None, *row] for row in ROWS)]
    assert_frame_equal(read(workbook(Empty=[], Data=offset)), clean())


def test_stored_numbers_are_never_reinterpreted():
    frame = read(workbook(Data=[["x", "y"], [1.234, "4,5"], [987, "2,25"]]))
    assert frame.to_numpy().tolist() == [[1.234, 4.5], [987, 2.25]]
    with pytest.warns(pdqc.DataWarning, match="'4,5' on line 3"):
        assert read(workbook(Data=[["x"], [1.234], ["4,5"]]))["x"].tolist() == ["1.234", "4,5"]


def test_sheets():
    content = workbook(Cover=[["About this study"]], Data=ROWS)
    with pytest.warns(pdqc.DataWarning, match="'Data' was read, but not 'Cover'.*sheet="):
        assert_frame_equal(read(content), clean())
    assert_frame_equal(read(content, sheet="Data"), read(content, sheet=1))
    with pytest.raises(pdqc.DataError, match="Did you mean 'Data'"):
        read(content, sheet="data")
    with pytest.raises(pdqc.DataError, match="empty"):
        read(workbook(Empty=[]))


def test_error_values_in_a_workbook_are_pointed_out():
    with pytest.warns(pdqc.DataWarning, match="Line 3 has an error value"):
        frame = read(workbook(Data=[["x"], [1.5], ["#DIV/0!"], [2]]))
    assert frame["x"].isna().tolist() == [False, True, False]


def test_parquet():
    assert_frame_equal(read(clean().to_parquet()), clean())


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [(b"PK\x03\x04", "openpyxl", "excel"), (b"PAR1\x00", "pyarrow", "parquet")],
)
def test_a_missing_extra_gives_its_command(monkeypatch, content, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \n,,\n", "empty"),
        (workbook(Data=ROWS)[:900], "damaged"),
        (clean().to_parquet()[:300], "damaged"),
        (gzip.compress(b"x\n1\n")[:15], "damaged"),
        (b"\xd0\xcf\x11\xe0\x00", "old .xls"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "zero byte"),
        (export().encode("utf-16")[:-1], "not valid utf-16"),
        (export().encode().replace(b"Nord", b"N\xf6rd"), "Line 4 is not valid utf-8"),
    ],
    ids=range(9),
)
def test_damaged_files(content, message):
    with pytest.raises(pdqc.DataError, match=message):
        read(content)


def test_an_address_is_not_fetched(tmp_path):
    (tmp_path / "a.csv").write_text("x\n1\n")
    with pytest.raises(OSError, match="a.csv"):
        pdqc.read_table((tmp_path / "a.csv").as_uri())
