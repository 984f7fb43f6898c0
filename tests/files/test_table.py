from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastrecov.files.document import FileError
from tests.files.helpers import load, rewrite, rewritten

VALUES = [1.5, -2.25, 0.75, 8.5, 3.25, -0.5, 4.75, 2.5, 6.25, 1.25, 7.5, 0.25]
START = datetime(2003, 1, 25)


def rows(pattern, values, digits, step=timedelta(days=1)):
    return "".join(
        pattern.format(
            n=n, x=(x := f"{value:.{digits}f}"), c=x.replace(".", ","), d=START + n * step
        )
        for n, value in enumerate(values)
    )


# What is above the data, each row of it, and what is below.
KINDS = {
    "plain": ("t,level\n", "{n},{x}\n", ""),
    "no heading": ("", "{n},{x}\n", ""),
    "one column": ("level\n", "{x}\n", ""),
    "one bare column": ("", "{x}\n", ""),
    "pandas": (",0\n", "{n},{x}\n", ""),
    "title": ("Tides, 2003\nStation,490\n\nDate,Level (m)\n", "{d:%Y/%m/%d %H:%M},{x},\r\n", ""),
    "numbers in the title": ("44.6,63.5\nt,level\ns,m\n", "{n},{x}\n", ""),
    "comments and a total": ("# made today, 12\nn,level\n", "{n},{x}\n", "\nTotal,33.75\n"),
    "compact dates": ("date,co2\n", "{d:%Y%m%d},{x}\n", ""),
    "american dates": ("when,level\n", "{d:%m/%d/%Y},{d:%I:%M %p},{x}\n", ""),
    "named months": ("when,level\n", '"{d:%b %d, %Y}",{x}\n', ""),
    "date in parts": ("Year,Month,Day,level\n", "{d:%Y,%m,%d},{x}\n", ""),
    "time last": ("level,when\n", "{x},{n}.5\n", ""),
    "decimal commas": ("Datum;Höhe\n", "{d:%d.%m.%Y};{c}\n", ""),
    "one column of decimal commas": ("Höhe\n", "{c}\n", ""),
    "declared delimiter": ("sep=|\nn|level\n", "{n}|{x}\n", ""),
    "tabs": ("n\tlevel\n", "{n}\t{x}\r", ""),
    "spaces": ("  n   level\n", " {n:3}   {x}\n", ""),
    "quotes and padding": ('"n","note","level"\n', '"{n}","a, ""b""\nc", "{x}"\n', ""),
    "temperature": ("Interval,day\nt,T\n", "{n},{x}\n", ""),
    "a flag": ("t,level,good\n", "{n},{x},{d.month}\n", ""),
    "labels": ("site,level\n", "Pier {n},{x}\n", ""),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_only_the_values_change(tmp_path, kind, encoding):
    above, pattern, below = KINDS[kind]
    source = tmp_path / "a.csv"
    source.write_bytes((above + rows(pattern, VALUES, 2) + below).encode(encoding))
    assert load(source).warnings == []
    expected = above + rows(pattern, np.add(VALUES, 1 / 3), 4) + below
    assert rewrite(source, change=lambda x: x + 1 / 3).read_bytes() == expected.encode(encoding)


def table(folder, text, name="a.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_cells_without_a_number_are_gaps_and_stay_as_they_were(tmp_path):
    source = table(tmp_path, "t,a,b\n0,5,7\n1,,2\n2,NA,ERR\n3,9\n4,2,4\n5,6,1\n")
    assert np.isnan(load(source).layers[0].data).sum(axis=0).tolist() == [2, 2]
    (warning,) = load(source).warnings
    assert "'ERR' in row 4" in warning
    result = rewrite(source, change=lambda x: x + 1.2).read_text()
    assert result == "t,a,b\n0,6,8\n1,,3\n2,NA,ERR\n3,10\n4,3,5\n5,7,2\n"


def test_bad_cells_in_the_first_row_or_the_time_column_lose_no_row(tmp_path):
    source = table(tmp_path, "t,a,b\n0,ca. 5,7\n1,3,2\n#REF!,8,1\n3,9,4\n4,1,8\n5,2,2\n")
    assert load(source).layers[0].data[:, 1].tolist() == [7, 2, 1, 4, 8, 2]
    assert "'ca. 5' in row 2" in load(source).warnings[0]


def test_a_column_that_is_only_partly_numbers_is_reported(tmp_path):
    source = table(tmp_path, "a,b\n" + "5,(1)\n3,(2)\n9,4\n" * 4)
    assert load(source).warnings == ["column 'b' is mostly text, and is left alone"]


def test_whole_numbers_stay_whole_unless_a_dtype_says_otherwise(tmp_path):
    source = table(tmp_path, "counts\n5\n3\n9\n")
    result = rewrite(source, change=lambda x: x + 0.25, dtype=np.dtype("float32"))
    assert result.read_text() == "counts\n5.25\n3.25\n9.25\n"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "987,25", "2.000"], [1234.5, 987.25, 2000]),
        (["1,234.5", "987.25", "2,000"], [1234.5, 987.25, 2000]),
        (["1 234,5", "−3,5", "+2"], [1234.5, -3.5, 2]),
        (["1.5e-9", "-2E-10", "3e-9"], [1.5e-9, -2e-10, 3e-9]),
        (["12.5%", "3%", "7.5%"], [12.5, 3, 7.5]),
    ],
)
def test_ways_to_spell_a_number(tmp_path, cells, values):
    source = table(tmp_path, "t;v\n" + "".join(f"{n};{cell}\n" for n, cell in enumerate(cells)))
    assert_allclose(load(source).layers[0].data, values)
    assert_allclose(
        load(rewrite(source, change=lambda x: x / 2)).layers[0].data, np.divide(values, 2)
    )


@pytest.mark.parametrize("name", ["b", "B", "3"])
def test_a_column_is_chosen_by_name_or_number(tmp_path, name):
    source = table(tmp_path, "t,a,b\n0,5,7\n1,3,2\n2,9,4\n")
    assert (
        rewrite(source, change=np.negative, columns=(name,)).read_text()
        == "t,a,b\n0,5,-7\n1,3,-2\n2,9,-4\n"
    )


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("t,a\n0,5\n1,3\n", ("z",), "no column 'z'.*'a'"),
        ("t,a\n0,x\n1,y\n", ("a",), "does not hold numbers"),
        ("t,a\n0,x\n1,y\n", (), "only time and index"),
        ("3.5,1.5,2.5\n", (), "one row"),
        ("t,a\n", (), "no column of numbers"),
        ("t,a\n\0\1\2" + "x" * 50, (), "not a text file"),
    ],
)
def test_a_table_with_nothing_to_denoise_is_refused(tmp_path, text, columns, cause):
    with pytest.raises(FileError, match=cause):
        load(table(tmp_path, text), columns=columns)


@pytest.mark.parametrize(
    "kind", [k for k, (_, row, _) in KINDS.items() if "{d:" in row and "parts" not in k] + ["plain"]
)
def test_a_missing_row_is_an_uneven_step(tmp_path, kind):
    above, pattern, _ = KINDS[kind]
    lines = rows(pattern, VALUES, 2).splitlines(keepends=True)
    (warning,) = load(table(tmp_path, above + "".join(lines[:4] + lines[5:]))).warnings
    assert "uneven" in warning


@pytest.mark.parametrize(
    "times",
    [
        [f"2020-{month:02}" for month in range(1, 13)],
        [f"{n / 30:.2f}" for n in range(12)],
        [f"{(20 + n) % 24}:00" for n in range(12)],
    ],
)
def test_months_rounding_and_midnight_are_even_steps(tmp_path, times):
    lines = (f"{time},{value}\n" for time, value in zip(times, VALUES, strict=True))
    assert load(table(tmp_path, "time,v\n" + "".join(lines))).warnings == []


def test_conversions(tmp_path):
    source = table(tmp_path, "t\ta\n0\t5,5\n1\t3,25\n2\t4,5\n", "a.tsv")
    assert rewrite(source, "b.csv").read_text() == 't,a\n0,"5,5"\n1,"3,25"\n2,"4,5"\n'
    array = rewrite(source, "b.npy")
    assert np.load(array).tolist() == [5.5, 3.25, 4.5]
    assert rewrite(array, "c.csv").read_text() == "5.5\n3.25\n4.5\n"


@pytest.mark.parametrize("first", ["12 2", "12", "2 12"])
def test_a_line_of_counts_is_a_heading(tmp_path, first):
    source = table(tmp_path, f"{first}\n" + rows("{n}.5 {x}\n", VALUES, 2), "a.xy")
    assert load(source).warnings == []
    expected = f"{first}\n" + rows("{n}.5 {x}\n", np.add(VALUES, 1), 4)
    assert rewrite(source, change=lambda x: x + 1).read_text() == expected


def test_a_first_row_of_round_numbers_is_data(tmp_path):
    lines = (f"{n / 4:g},{value:g}\n" for n, value in enumerate([3, *VALUES]))
    assert load(table(tmp_path, "".join(lines))).layers[0].data.tolist() == [3, *VALUES]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("5000000.25 5e+06 5000000.75", "5000000.3333 5000000.0833 5000000.8333"),
        ("99998 1e+05 100003", "99998 100000 100003"),
        ("1.50D+00 -2.00D+01 3.00D+00", "1.583333D+00 -1.991667D+01 3.083333D+00"),
    ],
)
def test_exponents_cost_no_digits_and_keep_their_letter(tmp_path, cells, expected):
    source = table(tmp_path, "\n".join(["v", *cells.split()]))
    assert rewrite(source, change=lambda x: x + 1 / 12).read_text().split()[1:] == expected.split()


@pytest.mark.parametrize(("signals", "label"), [(1, ""), (1, "x,"), (12, "")])
def test_signals_in_rows_below_their_axis(tmp_path, signals, label):
    def text(values, digits):
        axis = label + ",".join(f"{400 + 1.5 * n}" for n in range(24))
        row = label.replace("x", "y") + ",".join(f"{value:.{digits}f}" for value in 2 * [*values])
        return f"Sample 3\n{axis}\n" + f"{row}\n" * signals

    result = rewrite(table(tmp_path, text(VALUES, 2)), change=lambda x: x + 1)
    assert result.read_text() == text(np.add(VALUES, 1), 4)


@pytest.mark.parametrize("index", [False, True])
def test_a_matrix_keeps_a_column_that_slopes_but_not_an_index(tmp_path, index):
    matrix = np.c_[20 * np.arange(12) + VALUES, VALUES, np.arange(12) % 2]
    np.savetxt(path := tmp_path / "a.dat", np.c_[np.arange(12), matrix][:, 1 - index :], "%g")
    assert_allclose(load(path, axes=(0, 1)).layers[0].data, matrix)


def test_no_value_becomes_the_mark_of_a_gap(tmp_path):
    source = table(tmp_path, "v\n5\n1\n0\n9\n")
    result = rewrite(source, change=lambda x: np.maximum(x - 1, 0), missing=0)
    assert result.read_text() == "v\n4\n1\n0\n8\n"


def test_low_counts_get_the_advice_to_keep_fractions(tmp_path):
    source = table(tmp_path, "v\n" + "0\n0\n1\n0\n2\n" * 4)
    (warning,) = rewritten(source, change=lambda x: 0 * x + 0.6)[1]
    assert "dtype='float32'" in warning
