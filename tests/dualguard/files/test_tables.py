import numpy as np
import pytest

from dualguard.errors import InputError
from dualguard.files.tables import parse_number, read_table


def table(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1,5", 1.5),
        ("\u22122.5E-1", -0.25),
        ("1.234,5", 1234.5),
        ("1 234.5", 1234.5),
        ("'7", 7),
        ("1.2.3", None),
        ("1e999", None),
        ("nan", None),
        ("1_0", None),
    ],
)
def test_a_cell_is_a_finite_number_or_nothing(cell, number):
    assert parse_number(cell) == number


@pytest.mark.parametrize(
    "text",
    [
        "t,pos_x\n0,1.5\n1,-2.25\n",
        "T;Pos X\n0;1,5\n1;-2,25\n;\n",
        '"t","pos_x"\n"0","1,5"\n"1","-2,25"\n',
        "# t pos_x\n0   1.5\n1  -2.25\n",
        "Run 3 of 2024\n\nt\tpos_x\ns\tm\n0\t1.5\n# paused\n1\t-2.25",
        'note,pos_x,t\n"left, fast",1.5,0\n,-2.25,1\n',
    ],
)
def test_a_column_is_found_however_the_table_is_laid_out(tmp_path, text):
    assert table(tmp_path, text).numbers("pos_x").tolist() == [1.5, -2.25]


def test_blank_cells_are_nan_only_where_allowed(tmp_path):
    gaps = table(tmp_path, "t,x\n0,1.5\n1,\n2,#N/A\n3,2.5\n")
    np.testing.assert_array_equal(gaps.numbers("x", allow_blank=True), [1.5, np.nan, np.nan, 2.5])
    with pytest.raises(InputError, match="line 3, column 'x': the cell is empty"):
        gaps.numbers("x")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;x\n0,5;1.234\n1,5;2,5\n", "line 2, column 'x': '1.234' is ambiguous"),
        ("t,x\n0,1.5\n1,2,5\n", "line 3: 3 cells in a table of 2 columns"),
        ("x,x\n0,1\n", "several columns named 'x'"),
        ("t,y\n0,1\n", "no column 'x'. Its columns are t, y"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text).numbers("x")


def test_blank_cells_between_tabs_keep_their_columns(tmp_path):
    sparse = table(tmp_path, "t\tx\ty\n0\t1.5\t\n1\t\t7\n2\t2.5\t\n")
    np.testing.assert_array_equal(sparse.numbers("x", allow_blank=True), [1.5, np.nan, 2.5])
