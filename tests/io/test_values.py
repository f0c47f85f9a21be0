"""Numbers, dates, identifiers and encodings: right, or else a message that names the option."""

import pandas as pd
import pytest

import pdqc
from tests.io.exports import column, read


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["74.030", "74.002"], [74.03, 74.002]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234,5", "7"], [1234.5, 7]),
        (["1,23,456", "12"], [123456, 12]),
        (["1,5E-3", "2e2"], [0.0015, 200]),
        (["+007.50", "\u22120.5", ".5", "5."], [7.5, -0.5, 0.5, 5]),
        (["12,5-", "3"], [-12.5, 3]),
        (["１２．５", "3"], [12.5, 3]),
        (["1743667200000000001", "2"], ["1743667200000000001", "2"]),
        (["123456789012345679", "2"], [123456789012345679, 2]),
        (["TRUE", "false"], [True, False]),
        (["007", "12"], ["007", "12"]),
        (['="007"', '="12"'], ["007", "12"]),
        (["NA", "EU", "None"], ["NA", "EU", "None"]),
        (["1.2.10", "1.3.11"], ["1.2.10", "1.3.11"]),
        (["=cmd()", "<script>"], ["=cmd()", "<script>"]),
    ],
)
def test_values(cells, expected):
    assert column(*cells).tolist() == expected


def test_long_integers_beside_a_gap_are_not_rounded():
    assert column("123456789012345679", "", "2")[0] == "123456789012345679"


@pytest.mark.parametrize(
    ("cells", "sep"),
    [(["1,234", "2,345"], "\t"), (['"1,234"', "12"], ","), (["1.234", "987"], ";")],
)
def test_a_mark_for_decimals_or_thousands_is_not_guessed(cells, sep):
    mark = "." if sep == ";" else ","
    with pytest.raises(pdqc.DataError, match=f"'1{mark}234' on line 2.*decimal=.*thousands="):
        column(*cells, sep=sep)
    assert column(*cells, sep=sep, decimal=mark)[0] == 1.234
    assert column(*cells, sep=sep, thousands=mark)[0] == 1234


@pytest.mark.parametrize("mark", ".,")
def test_three_places_after_semicolons_are_decimals_with_a_warning(mark):
    with pytest.warns(pdqc.DataWarning, match="read as 74.03.*decimal="):
        assert column(f"74{mark}030", f"73{mark}995", sep=";").tolist() == [74.03, 73.995]


def test_other_columns_settle_the_mark():
    assert read("a;b\n0,5;1,234\n")["b"][0] == 1.234
    assert read("a;b\n0,5;1.234\n")["b"][0] == 1234
    with pytest.warns(pdqc.DataWarning, match="read as 1234, because other columns"):
        read("a\tb\n0,5\t1.234\n")
    # A list of rules is no reason to multiply the diameters by a thousand.
    with pytest.raises(pdqc.DataError, match="decimal="):
        read('rules,diameter\n"1,2",74.030\n')


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "<0.1", "2"], "'<0.1' on line 3, which is not a number.*na_values="),
        (["1.5", "2.5", "3,5"], "'3,5' on line 4, whose decimal mark"),
        (["12E3", "14E1"], "a number or an identifier"),
        (["192.168.100.200", "192.168.100.201"], "a number or an identifier"),
        (["2025-02-28", "2025-02-30", "2025-03-01"], "'2025-02-30' on line 3, which is not a date"),
        (["2025-03-01T08:00Z", "2025-03-01T09:00"], "line 3, which is not a date like the others"),
    ],
)
def test_a_doubtful_column_stays_text_with_a_warning(cells, message):
    with pytest.warns(pdqc.DataWarning, match=message):
        assert column(*cells).tolist() == cells
    assert column(*cells, text="x").tolist() == cells


def test_na_values():
    values = column("1.5", "n.d.", "-999", na_values=["n.d.", -999])
    assert values.dtype == float
    assert values.isna().tolist() == [False, True, True]


def test_day_and_month_are_not_guessed():
    with pytest.raises(pdqc.DataError, match="line 3.*3 April or 4 March. Pass dayfirst="):
        column("01/01/2025", "03/04/2025")
    assert column("03/04/2025", dayfirst=True)[0] == pd.Timestamp("2025-04-03")
    assert column("03/04/2025", dayfirst=False)[0] == pd.Timestamp("2025-03-04")
    assert read("made,due\n03/04/2025,13/04/2025")["made"][0] == pd.Timestamp("2025-04-03")
    with pytest.raises(pdqc.DataError, match="'13/04/2025' on line 2.*mixes day-first"):
        column("13/04/2025", "04/13/2025")
    with pytest.raises(pdqc.DataError, match="line 3, which is no date with dayfirst=False"):
        column("03/04/2025", "13/04/2025", dayfirst=False)


def test_a_short_year_that_may_come_first_is_not_guessed():
    cells = ["25/04/03", "25/04/04", "25/04/14"]
    with pytest.raises(pdqc.DataError, match="date_format=.*%y/%m/%d"):
        column(*cells)
    assert column(*cells, date_format="%y/%m/%d")[2] == pd.Timestamp("2025-04-14")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("03.04.2025", "2025-04-03"),
        ("4/13/25 12:05 AM", "2025-04-13 00:05"),
        ("4/13/2025 1:05:09 pm", "2025-04-13 13:05:09"),
        ("13.04.2025 8:05:09,25", "2025-04-13 08:05:09.25"),
        ("3. März 2025", "2025-03-03"),
        ("April 3rd, 2025", "2025-04-03"),
        ("03APR2025:08:30:00", "2025-04-03 08:30"),
        ("2025年4月3日", "2025-04-03"),
        ("2025-04-03T08:00:00+02:00", "2025-04-03 08:00+02:00"),
        ("2025-04-03 08:00:00 UTC", "2025-04-03 08:00Z"),
    ],
)
def test_spellings_of_dates(text, expected):
    dates = column(text, "", "NA")
    assert dates[0] == pd.Timestamp(expected)
    assert dates.isna().tolist() == [False, True, True]


def test_offsets_across_a_clock_change_become_utc():
    dates = column("2025-03-30T01:30:00+01:00", "2025-03-30T03:30:00+02:00")
    assert dates.diff()[1] == pd.Timedelta("1h")
    assert str(dates.dt.tz) == "UTC"


def test_a_spreadsheets_day_numbers_are_pointed_out():
    with pytest.warns(pdqc.DataWarning, match="day number"):
        assert read("Date,x\n45750,1\n")["Date"][0] == 45750


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Température (°C)", "Pièce", "Opérateur"]),
        ("cp1252", ["Größe", "Pièce", "Año", "Tørke"]),
        ("cp1250", ["Średnica", "Długość", "Część"]),
        ("cp1250", ["Průměr", "Délka", "Měření"]),
        ("cp1254", ["Sıcaklık", "Ağırlık", "Çap"]),
        ("cp1251", ["Диаметр", "Температура", "Номер партии"]),
        ("cp1253", ["Διάμετρος", "Θερμοκρασία", "Αριθμός παρτίδας"]),
        ("cp932", ["測定した値", "温度", "ロット番号"]),
        ("gbk", ["直径", "温度", "生产日期", "测量人员"]),
    ],
)
def test_a_code_page_that_is_a_guess_is_named(encoding, names):
    content = (";".join(names) + "\n" + ";".join("1" * len(names))).encode(encoding)
    with pytest.warns(pdqc.DataWarning, match=f"Pass encoding='{encoding}'"):
        assert read(content).columns.tolist() == names
    assert read(content, encoding=encoding).columns.tolist() == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "encoding must"),
        ({"sep": ";;"}, "sep must"),
        ({"decimal": ";"}, "decimal must"),
        ({"decimal": ",", "thousands": ","}, "cannot both"),
        ({"dayfirst": "yes"}, "dayfirst must"),
        ({"header_line": -1}, "header_line must"),
        ({"header_line": 9}, "that line is empty"),
        ({"sheet": "Data"}, "for workbooks"),
        ({"text": ["lots"]}, "Did you mean 'lot'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read("lot,x\n1,2\n", **options)
