"""No row is left out or misplaced without a word."""

import pytest

import pdqc
from tests.io.exports import read

XY = {"x": [1, 3], "y": [2.5, 4.5]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2\n3,25\n", {"x": [1.5, 2, 3.25]}),
        ("Report, line 2\n\nx;y\n1;2,5\n3;4,5", XY),
        ("x,y\n1,5\n2,25\n", {"x": [1, 2], "y": [5, 25]}),
        ("x,note\n1,a;b\n2,c;d\n", {"x": [1, 2], "note": ["a;b", "c;d"]}),
        ("x   y\n1   2.5\n3   4.5\n", XY),
        ("full name\nAnn Lee\nBo Li\n", {"full name": ["Ann Lee", "Bo Li"]}),
        ("Staff\nname,shift\nAnn,early\n", {"name": ["Ann"], "shift": ["early"]}),
        ("Operator:,Ann\nLot:,12\nx,y\n1,2.5\n3,4.5", XY),
        (",y\n1,2.5\n3,4.5", {"Unnamed: 0": [1, 3], "y": [2.5, 4.5]}),
        ("lot,1,2\n7,3,4\n8,5,6\n", {"lot": [7, 8], "1": [3, 5], "2": [4, 6]}),
        ("# of defects,n\n1,2\n", {"# of defects": [1], "n": [2]}),
        ('"Depth\n(mm)",note\n1,"two\nlines"\n', {"Depth (mm)": [1], "note": ["two\nlines"]}),
        ("x,y\n", {"x": [], "y": []}),
    ],
)
def test_layouts_that_need_no_word(text, expected):
    assert read(text).to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "Operator,Ann\n\nx,y\n1,2.5\n3,4.5",
            "Line 1 .* a title.*header_line=3",
            {"header_line": 3},
        ),
        ("Plan,Result\nx,y\n1,2.5\n3,4.5", "Line 1 .* a title.*header_line=2", {"header_line": 2}),
        ("x,y\n1,2.5\n3,4.5\nTotal,7", "Line 4 .* a footer.*footer_rows=1", {"footer_rows": 1}),
        ("x,y\n1,2.5\n3,4.5\n\nEnd of report", "Line 5 .* a footer", {"footer_rows": 1}),
        ("x,y\n[s],mm\n1,2.5\n3,4.5", "Line 2 .* units", None),
        ("x,y\n1,2.5\nx,y\n3,4.5", "Line 3 .* repeat of the header", None),
    ],
)
def test_rows_set_aside_are_named(text, message, options):
    with pytest.warns(pdqc.DataWarning, match=message):
        assert read(text).to_dict("list") == XY
    if options:
        assert read(text, **options).to_dict("list") == XY


def test_what_is_set_aside_is_kept():
    with pytest.warns(pdqc.DataWarning):
        frame = read("Gauge 4\nline,y\n,mm\nA,2.5\nB,4.5\nTotal,7")
    assert frame.attrs == {"title": ["Gauge 4"], "units": {"y": "mm"}, "footer": ["Total 7"]}
    assert len(read("line,y\nA,2.5\nTotal,7", footer_rows=0)) == 2


@pytest.mark.parametrize("text", ["a,x\np,ERR\nq,1.5\nr,2", "x\n<0.1\n1.5\n2"])
def test_a_bad_first_reading_is_not_taken_for_the_header(text):
    with pytest.warns(pdqc.DataWarning, match="on line 2, which is not a number"):
        assert len(read(text)["x"]) == 3


def test_a_file_without_a_header():
    with pytest.raises(pdqc.DataError, match="header_line=1 .* header_line=0"):
        read("1,2.5\n3,4.5\n")
    frame = read("1,2.5\n3,4.5\n", header_line=0)
    assert frame.to_dict("list") == {"column1": [1, 3], "column2": [2.5, 4.5]}


def test_a_row_with_too_many_cells_is_refused():
    with pytest.raises(pdqc.DataError, match="Line 5 has 3 cells, but the header on line 1 has 2"):
        read('x,y\n1,"a\nb"\n2,c\n3,d,e\n4,f\n')
    with pytest.raises(pdqc.DataError, match="far more than the other lines"):
        read("x,y\n" + "1,2\n" * 5000 + "," * 5000)


def test_a_row_cut_short_is_kept_with_a_warning():
    with pytest.warns(pdqc.DataWarning, match="Line 3 has fewer cells"):
        assert read("x,y\n1,2\n3")["y"].isna().tolist() == [False, True]


def test_stray_quotation_marks():
    with pytest.raises(pdqc.DataError, match="line 3 is never closed"):
        read('x,y\n1,a\n2,"b\n3,c\n')
    with pytest.warns(pdqc.DataWarning, match="line 3 runs over several lines"):
        read('x,y\n1,a\n2,"b\n3,c\n4,d"\n')


def test_gaps_in_a_single_column():
    assert read('x\n1\n""\n3\n')["x"].isna().tolist() == [False, True, False]
    with pytest.warns(pdqc.DataWarning, match="Line 3 is blank"):
        assert read("x\n1\n \n3\n")["x"].tolist() == [1, 3]


def test_a_repeated_name_is_changed_with_a_warning():
    with pytest.warns(pdqc.DataWarning, match="renamed 'x.2'"):
        assert read("x,x,x.1\n1,2,3").to_dict("list") == {"x": [1], "x.2": [2], "x.1": [3]}
