"""A long file's middle goes to pandas. Whatever lies there, the careful reader must agree."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import quiet

import bayesmaze as bmz
from bayesmaze._io import bulk, delimited

RNG, N = np.random.default_rng(0), 260
TABLE = pd.DataFrame(
    {
        "count": RNG.poisson(3, N),
        "level": RNG.normal(size=N) * 10.0 ** RNG.integers(-30, 30, N),
        "rounded": RNG.integers(1001, 9999, N) / 1000,
        "arm": RNG.choice(["a", "b, or c", 'the "é" arm'], N),
    }
)
STYLES = {
    "commas": {"index": False},
    "R": {"quoting": 2},
    "German": {"index": False, "sep": ";", "decimal": ","},
    "tabs": {"index": False, "sep": "\t"},
}
CELLS = [
    *["", "NA", " NA ", "NAN", "None", "ND", "TRUE", "-inf", "1e400", "1d5", "1_0", "0x1F", "−2"],
    *["007", '"007"', " 007", "+5", "5.", "2.5", "1.000", '"1,5"', '"1,234"', "9" * 19, "9" * 25],
    *['"two\nlines"', '5" tall', '"open', '"a" ', "Total"],
]


def outcome(path, **options):
    try:
        with quiet():
            return bmz.read_table(path, **options)
    except bmz.InputError as error:
        return str(error)


@pytest.fixture
def agree(tmp_path, monkeypatch):
    def agree(lines, **options):
        (path := tmp_path / "table.txt").write_text("\n".join(lines), encoding="utf-8")
        fast = outcome(path, **options)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_around_bulk", lambda *_: None)
            careful = outcome(path, **options)
        if isinstance(careful, str):
            assert fast == careful
        else:
            assert_frame_equal(fast, careful, check_exact=True)
        return fast

    return agree


@pytest.mark.parametrize("style", STYLES)
def test_a_clean_file_takes_the_fast_way_and_keeps_every_digit(agree, style):
    text = TABLE.to_csv(lineterminator="\n", **STYLES[style])
    assert delimited.split(text, None).bulk
    assert_frame_equal(agree(text.split("\n")), TABLE, check_exact=True)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("piece", [1, 500], ids=["alone", "among numbers"])
def test_an_odd_cell(agree, cell, piece, monkeypatch):
    monkeypatch.setattr(bulk, "_BLOCK", piece)
    monkeypatch.setattr(bulk, "_PIECE", piece)
    for style, position in (("commas", 0), ("German", 1), ("tabs", 2)):
        separator = STYLES[style].get("sep", ",")
        lines = TABLE.to_csv(**STYLES[style]).splitlines()
        cells = lines[220].split(separator)
        cells[position] = cell
        agree([*lines[:220], separator.join(cells), *lines[221:]])


@pytest.mark.parametrize("row", ["", ",,,", " , ,\xa0,", "1,2", "1,2,3,a,", "1,2,3,a,b"])
@pytest.mark.parametrize("line", [220, N + 1])
def test_an_odd_row(agree, row, line):
    lines = TABLE.to_csv(index=False).splitlines()
    agree([*lines[:line], row, *lines[line:]])


def test_row_names_totals_and_a_late_header(agree):
    assert agree(TABLE.set_axis(range(5, N + 5)).to_csv().splitlines()).index[-1] == str(N + 4)
    lines = TABLE.to_csv(index=False).splitlines()
    assert "summary" in agree([*lines, "Total,1,2,"])
    assert len(agree([*lines[1:220], lines[0], *lines[220:]], header_line=220)) == N - 219
