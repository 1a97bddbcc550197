import bz2
import gzip
import lzma
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayesmaze as bmz
from bayesmaze._core import limits

CLEAN = pd.DataFrame(
    {
        "group": ["Contrôle", "Traité", "Traité", "Contrôle"],
        "dose": [0.0, 1.25, np.nan, 3.5],
        "cost": [1234.5, -20.0, 7.0, 1234567.25],
        "age": [31, 45, 52, 28],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
GERMAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bmz.read_table(path, **options)

    return read


def prefixed(starts, separator=","):
    lines = TEXT.replace(",,", ",NA,").splitlines()
    return "\n".join(a + b.replace(",", separator) for a, b in zip(starts, lines, strict=True))


SPELLINGS = {
    **{name: TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "decomposed accents": TEXT.replace("é", "e\u0301"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "tabs as padding": TEXT.replace(",", ",\t"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in ";\t|"},
    "aligned by spaces": TEXT.replace(",,", ",NA,").replace(",", "   "),
    "Excel's hint": "sep=;\n" + TEXT.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands points": GERMAN.replace("1234567", "1.234.567").replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234567", "1\u202f234\u202f567").replace("1234", "1 234"),
    "thousands commas": TEXT.replace("1234567.25", '"1,234,567.25"').replace("1234.5", '"1,234.5"'),
    "a minus sign and an exponent": TEXT.replace("-20.0", "−2E+01"),
    "titles": f"Trial of 2024, second export\n\nSite: Lyon,,,\n{TEXT}",
    "comments": f"# a, b, c, d\n{TEXT}",
    "empty rows": f"\n{HEADER}\n,,,\n \n{BODY}\n,,,\n",
    "a rule": f"{HEADER}\n,-,-,-\n{BODY}",
    "trailing separators": TEXT.replace("\n", ",\n"),
    "padding": TEXT.replace(",", " , ").replace("Traité", '"Traité\xa0"'),
    "write.csv": prefixed(['"",', '"1",', '"2",', '"3",', '"4",']),
    "write.table": prefixed(["", '"1" ', '"2" ', '"3" ', '"4" '], " "),
    "pandas' index": CLEAN.to_csv(),
    **{f"missing as {gap}": TEXT.replace(",,", f",{gap},") for gap in ("NA", ".", " ", "#N/A")},
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_table(read, name):
    assert_frame_equal(read(SPELLINGS[name]), CLEAN, check_exact=True)


def test_named_rows_become_the_index(read):
    table = read(prefixed(["", "a\t", "b\t", "c\t", "d\t"], "\t"))
    assert_frame_equal(table, CLEAN.set_axis(list("abcd")))


def test_numbers_keep_every_digit(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=99) * 10.0 ** rng.integers(-99, 99, 99), "b": 2**60})
    assert_frame_equal(read(table.to_csv(index=False)), table, check_exact=True)


def test_what_only_resembles_a_number_or_a_gap_stays_text(read):
    table = read("id,dose,day,ok\n007,None,2024-01-02,TRUE\n010,low,2024-01-03,FALSE\n")
    assert table.to_numpy().tolist() == [
        ["007", "None", "2024-01-02", True],
        ["010", "low", "2024-01-03", False],
    ]


@pytest.mark.parametrize(
    ("word", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")]
)
def test_other_code_pages_must_be_named(read, word, encoding):
    content = f"town,n\n{word},1\n".encode(encoding)
    with pytest.raises(bmz.InputError, match=r"line 2.*encoding="):
        read(content)
    assert read(content, encoding=encoding).town[0] == word


def test_a_mark_in_doubt_must_be_named(read):
    content = "a;b\n1,234;1\n5;2\n"
    with pytest.raises(bmz.InputError, match=r"line 2, column 'a': '1,234' is 1234 .* 1.234"):
        read(content)
    assert [read(content, decimal=mark).a[0] for mark in ".,"] == [1234, 1.234]
    assert read(content + "0,5;3\n").a[0] == 1.234


def test_a_number_with_an_exponent_has_no_thousands_mark(read):
    assert list(read("a;b\n1.503E+03;1\n5;2\n").a) == [1503, 5]


def test_a_column_is_read_by_its_own_mark(read):
    content = "a;b;c\n1,5;2,5;1.234\n3,5;4,5;1.5\n"
    with pytest.warns(bmz.BayesmazeWarning, match="'c' holds numbers such as 1.5"):
        assert list(read(content).c) == [1.234, 1.5]
    with pytest.raises(bmz.InputError, match="contradict decimal=','"):
        read(content, decimal=",")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        (BODY, "look like data"),
        (TEXT + "Traité,1,2\n", "line 6 has 3 cell"),
        (TEXT + "Traité,1,2,5,3\n", "line 6 has 5 cell"),
        ("a,b\n1,5,2\n2,5,3\n", "line 2 has 3 cell"),
        (TEXT + "Total,4.75,9,156\n", "line 6 .* summary"),
        (f"{HEADER}\n,mg,€,years\n{BODY}", "line 2 .* units"),
        (TEXT.replace("cost", "dose"), "same name .* 'dose'"),
        (TEXT.replace("Traité", '"Traité', 1), "line 3.*Close each"),
        (TEXT.replace("45", "4\0"), "line 3 .* control character"),
        (TEXT.encode() + b"Trait\xe9,1,2,3\n", "line 6 is not utf-8"),
        ("a;b\n1,5;1\n2.5;2\n1.234;3\n", "line 4, column 'a'"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-20], "damaged or incomplete"),
        (bz2.compress(TEXT.encode())[:20] + bytes(99), "damaged or incomplete"),
        (lzma.compress(TEXT.encode())[:40] + bytes(99), "damaged or incomplete"),
        (lzma.compress(bz2.compress(TEXT.encode())), "compressed twice"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R object"),
        (b"PK\x03\x04", "xlsx"),
    ],
)
def test_a_refusal_names_the_cause(read, content, cause):
    with pytest.raises(bmz.InputError, match=f"table.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "klingon"},
        {"separator": ";;"},
        {"decimal": ";"},
        {"sheet": "one"},
        {"header_line": 0},
        {"header_line": 99},
        {"labels": False},
    ],
    ids=str,
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(bmz.InputError, match=next(iter(option))):
        read(TEXT, **option)


def test_names_that_are_numbers_need_the_header_line(read):
    assert list(read("2019,2020\n1,2\n3,4\n", header_line=1)) == ["2019", "2020"]


def test_names_match_across_case_and_spacing(read):
    rows = "".join(f"{i % 3},{i % 5},{i * i % 7},{i}\n" for i in range(40))
    columns = {"exposure": "dose_mg", "mediator": "VISITS", "outcome": "y", "family": "poisson"}
    model = bmz.Model(read(f" Dose  MG ,visits,y,Y\n{rows}"), **columns)
    assert list(model.data) == ["Dose  MG", "visits", "y"]
    with pytest.raises(bmz.InputError, match="matches 2 columns"):
        bmz.Model(read(f"dose mg,visits,y,Visits\n{rows}"), **columns)


@pytest.mark.parametrize("cell", ["<0.5", "< 0,5", "ND", "n.d.", "<LOD"])
def test_an_undetected_mediator_points_to_the_detection_limit(read, cell):
    table = read(f"x;m;y\n1;{cell};2\n2;1.5;3\n3;{cell};4\n4;2.5;1\n")
    with pytest.raises(bmz.InputError, match="DetectionLimit"):
        bmz.Model(table, exposure="x", mediator="m", outcome="y", family="lognormal")


WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False),
    "parquet": lambda path: CLEAN.set_index("group").to_parquet(path),
    "DTA": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(CLEAN, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
}


@pytest.mark.parametrize("extension", WRITERS)
def test_other_formats(tmp_path, extension):
    WRITERS[extension](path := tmp_path / f"table.{extension}")
    assert_frame_equal(bmz.read_table(path), CLEAN, check_dtype=False, check_exact=True)
    for ending, module in {"gz": gzip, "bz2": bz2, "XZ": lzma}.items():
        (packed := tmp_path / f"{path.name}.{ending}").write_bytes(
            module.compress(path.read_bytes())
        )
        assert_frame_equal(bmz.read_table(packed), bmz.read_table(path))


@pytest.mark.parametrize("extension", [*WRITERS, "sas7bdat"])
def test_a_damaged_file(tmp_path, extension):
    (path := tmp_path / f"table.{extension}").write_text(TEXT)
    with pytest.raises(bmz.InputError, match="cannot be read as"):
        bmz.read_table(path)


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    (path := tmp_path / "table.sav").touch()
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(bmz.InputError, match=r"bayesmaze\[files\]"):
        bmz.read_table(path)


def test_value_labels_and_missing_codes(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"arm": [2, 1, 2], "visits": [0, 3, 99]}),
        str(path := tmp_path / "table.sav"),
        variable_value_labels={"arm": {1: "placebo", 2: "drug"}, "visits": {0: "none"}},
        missing_ranges={"visits": [99]},
    )
    table = bmz.read_table(path)
    assert list(table.arm) == ["drug", "placebo", "drug"]
    assert list(table.arm.cat.categories) == ["placebo", "drug"]
    np.testing.assert_array_equal(table.visits, [0, 3, np.nan])
    assert list(bmz.read_table(path, labels=False).arm) == [2, 1, 2]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["ZZ5000"].number_format = "0.0"  # formatting far beyond the table
    book.save(path := path / "book.xlsx")
    return path


def test_a_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    rows = [["Results"], [], [None, "a", "b"], [None, "1,5", 1.234], [None, 2.125, 3]]
    table = bmz.read_table(workbook(tmp_path, notes=[["Read me"]], data=rows))
    assert table.to_dict("list") == {"a": [1.5, 2.125], "b": [1.234, 3]}


def test_merged_cells_hold_the_value_that_they_show(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    rows = [["Results"], ["arm", "dose", "pre", "post"], [], ["a", 1, 2, 3], [None, None, 4, 5]]
    for row in [*rows, ["b", 2, 6], [None, None, 7, 8]]:
        sheet.append(row)
    for cells in ("A1:D1", "A2:A3", "B2:B3", "A4:A5", "B4:B5", "A6:A9", "C6:D6"):
        sheet.merge_cells(cells)
    book.save(path := tmp_path / "book.xlsx")
    want = {
        "arm": list("aabb"),
        "dose": [1, 1, 2, np.nan],
        "pre": [2, 4, 6, 7],
        "post": [3, 5, 6, 8],
    }
    assert_frame_equal(bmz.read_table(path), pd.DataFrame(want))


@pytest.mark.parametrize(
    "notes",
    [
        ["took 1, 2, 3, 4", "took 5, 6, 7, 8", "took 1, 2, 3, 9"],
        ["1;2;3;4;5", "6;7;8;9;0", "1;1;2;3;5"],
        ["at 1 2 3 4", "at 5 6 7 8", "at 1 2 3 9"],
        ['"Fine", she said', '5" tall', "well"],
        ['"opens', "between", 'closes"'],
    ],
)
def test_free_text_between_tabs(read, notes):
    rows = [f"{'ab'[i % 2]}\t{note}\t{i}\n" for i, note in enumerate(notes * 4)]
    table = read("arm\tnote, if any\tn\n" + "".join(rows))
    assert list(table["note, if any"]) == notes * 4
    assert list(table.n) == list(range(12))


def test_qiime_metadata(read):
    table = read(
        "# from the pilot\nid\tsite\tplate\tage\n"
        "#q2:types\tcategorical\tCategorical\tnumeric\n#q2:missing\t\t\tINSDC:missing\n"
        "1\tgut\t10\t31\n#2\tgut\t2\t99\n3\tskin\t2\tnot collected\n4\tskin\n"
    )
    want = {
        "id": ["1", "3", "4"],
        "site": ["gut", "skin", "skin"],
        "plate": pd.Categorical(["10", "2", None], ["2", "10"]),
        "age": [31, np.nan, np.nan],
    }
    assert_frame_equal(table, pd.DataFrame(want))


@pytest.mark.parametrize("header", ["id", "SampleID", "sample id", "sample_name", "feature-id"])
@pytest.mark.parametrize(("above", "mark"), [(1, "\t"), (1, ","), (205, "\t")])
def test_a_sample_commented_out_under_a_common_header(read, header, above, mark):
    rows = "".join(f"s{i}\t20\n" for i in range(above + 30)).replace(f"s{above}\t", "#bad\t")
    with pytest.warns(bmz.BayesmazeWarning, match="'#bad' are left out"):
        table = read(f"{header}\tbmi\n{rows}".replace("\t", mark))
    assert list(table[header]) == [f"s{i}" for i in range(above + 30) if i != above]


def test_other_tables_with_such_a_header_keep_their_ids(read):
    assert list(read("id\tn\n1\t5\n2\t6\n").id) == [1, 2]
    assert list(read("id\tn\n#1\t5\n#2\t6\n").id) == ["#1", "#2"]
    assert list(read("tube,n\na,5\n#2,6\n").tube) == ["a", "#2"]


def test_na_is_a_value_where_qiime_says_that_none_is_missing(read):
    table = read("id\tregion\tsite\n#q2:missing\tno-missing\tblank\na\tNA\tNA\nb\tEU\tgut\n")
    assert (list(table.region), list(table.site.isna())) == (["NA", "EU"], [True, False])


@pytest.mark.parametrize("name", ["sample_name", "#SampleID", "host_subject_id", ""])
def test_ids_that_look_like_fractions_stay_text(read, name):
    ids = ["10317.000001010", "10317.000001100"]
    table = read(f"{name}\tlipid\tn\n{ids[0]}\t0.50\t1\n{ids[1]}\t1.5\t2\n")
    assert list(table[name] if name else table.index) == ids
    assert list(table.lipid) == [0.5, 1.5]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_what_a_file_expands_to_is_limited(read, monkeypatch, module):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(bmz.InputError, match="expands to more than 10,000 bytes"):
        read(module.compress((TEXT + BODY * 200).encode()))


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path, one=[["a", "b"], [1, 2]], two=[["a", "b"], [3, 4]])
    with pytest.raises(bmz.InputError, match="'one', 'two' all hold data"):
        bmz.read_table(path)
    assert bmz.read_table(path, sheet="two").a[0] == 3


def test_a_formula_without_its_result(tmp_path):
    with pytest.raises(bmz.InputError, match="cell B2 holds the formula"):
        bmz.read_table(workbook(tmp_path, data=[["a", "b"], [1, "=A2+1"]]))


def test_real_tables_read_as_pandas_reads_them(shared_data):
    paths = list(shared_data.glob("*.csv"))
    assert paths
    for path in paths:
        expected = pd.read_csv(path)
        for name in expected.select_dtypes("str"):
            expected[name] = expected[name].str.strip().replace("", np.nan)
        assert_frame_equal(bmz.read_table(path), expected, rtol=1e-15)
