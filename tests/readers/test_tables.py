"""Every way of saving one table gives its values, or a message with the file, line and cause."""

import csv
import io
from contextlib import suppress
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gossipopt.errors import InputError
from gossipopt.readers.tables import TableFormat, read_table

HEADER = "time,sensor,range\n"
BODY = "0.02,Süd,1234.5\n0.04,A2,-0.25\n1.5,Süd,3\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": EUROPEAN.encode("cp1252"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "spaces after commas": CLEAN.replace(",", " , "),
    "double colons": CLEAN.replace(",", "::"),
    "a stated separator": "sep=;\n" + EUROPEAN,
    "quotes": "\n".join('"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines()),
    "header case": " TIME ,Sensor,Range [m]\n" + BODY,
    "titles": "Export, by Bob, today\nSite: 4\n\n" + CLEAN,
    "titles padded by a spreadsheet": "Ranges;;\n;;\n" + EUROPEAN + ";;\n;;\n",
    "export details": "rate,100,Hz\nversion,2,\n\n" + CLEAN,
    "an empty first column": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "blank rows": CLEAN.replace("\n", "\n \n"),
    "comments": "# made by a logger\n" + CLEAN.replace("1.5,", "#pause\n1.5,"),
    "comments with other marks than the separator": EUROPEAN.replace("1,5;", "#rev 2, by Bob\n1,5;"),
    "a commented header": "# " + CLEAN.replace(",", " "),
    "a row of units": HEADER + "s,,m\n" + BODY,
    "a row of dashes": HEADER + "-,,-\n" + BODY,
    "units in cells": HEADER + "20 ms,Süd,1234.5 m\n40 ms,A2,-0.25 m\n1500 ms,Süd,3 m\n",
    "two files joined": CLEAN.replace("1.5,", "\ufeff" + HEADER + "1.5,"),
    "totals": CLEAN + "Total,,1237.25\n",
    "a footer": CLEAN + "\nExported by Logger 2.1\n",
    "a database's printout": HEADER.replace(",", " | ") + "---+---+---\n" + BODY.replace(",", " | "),
    "R's row numbers": HEADER + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.splitlines(), 1)),
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "typography": CLEAN.replace("1234", "1\u00a0234").replace("-0.25", "−0.25").replace(",3\n", ",３\n"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03").replace("-0.25", "-2.5D-01"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
}


def assert_is_the_clean_table(table):
    assert table.nanoseconds("time").tolist() == [20_000_000, 40_000_000, 1_500_000_000]
    assert table.texts("sensor") == ["Süd", "A2", "Süd"]
    assert table.numbers("range").tolist() == [1234.5, -0.25, 3.0]


@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(save, name):
    assert_is_the_clean_table(read_table(save(SAVED[name])))


def test_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.create_sheet("Notes").append(["Exported by a logger"])
    sheet = workbook.create_sheet("Ranges")
    for row in [["Ranges"], [], ["Time", "Sensor", "Range", "When", "Exact"]]:
        sheet.append(row)
    for row in [[0.02, "Süd", 1234.5], [0.04, "A2", -0.25], [1.5, "Süd", 3]]:
        sheet.append([*row, datetime(1970, 1, 2, 0, 0, 1, 20_000), 0.123456789012345])
    workbook.save(path := tmp_path / "table.xlsx")
    assert_is_the_clean_table(table := read_table(path))
    assert (table.times("when")[0], table.numbers("exact")[0]) == (86_401.02, 0.123456789012345)
    assert table.lines.tolist() == [4, 5, 6]
    with pytest.raises(InputError, match="did you mean 'Ranges'"):
        read_table(path, TableFormat(sheet="Range"))


def test_columns_are_named_by_name_or_number(save):
    format = TableFormat(columns={"time": "stamp", "sensor": 2, "range": "d"})
    assert_is_the_clean_table(read_table(save("stamp,who,d\n" + BODY), format))


def test_lines_left_out_are_counted_and_named(save):
    table = read_table(save("Ranges\n# a note\n" + CLEAN + "Total,,1\n(3 rows)\n"))
    assert table.notes() == {"rows": 3, "other_lines": {"title": 1, "totals": 1, "footer": 1, "comment": 1}}
    assert "left out line 7 (totals)" in "".join(table.warnings)


def test_a_line_within_a_quoted_cell_is_no_comment(save):
    table = read_table(save('# say "when\nx,note\n1,"To do\n# first\n---"\n# a comment\n2,done\n'))
    assert table.texts("note") == ["To do\n# first\n---", "done"]
    assert table.notes() == {"rows": 2, "other_lines": {"comment": 2}}


@pytest.mark.parametrize("separator", " ,")
def test_a_name_may_begin_with_a_hash(save, separator):
    table = read_table(save("name x\n#1 5\n#not this\n#2 7\n".replace(" ", separator).replace("t,t", "t t")))
    assert table.texts("name") == ["#1", "#2"]


def test_letters_that_look_like_units_are_data(save):
    assert len(read_table(save("sex,size\nM,S\nF,L\n"))) == 2


@pytest.mark.parametrize("first", ["Station 1", "2024-01-13 01:00:00"])
def test_a_space_in_a_cell_does_not_make_commas_decimal(save, first):
    assert read_table(save(f"a,b\n{first},5\n{first},7\n")).numbers("b").tolist() == [5, 7]


@pytest.mark.parametrize(
    ("cell", "format"),
    [
        ("2024-01-13T12:00:00.02", {}),
        ("2024-01-13 12:00:00.020Z", {}),
        ("2024-01-13T13:30:00.02+01:30", {}),
        ("20240113T120000.02Z", {}),
        ("13.01.2024 12:00:00,02", {}),
        ("1/13/2024 12:00:00.02 PM", {}),
        ("13/01/24 12:00:00.02", {"day_first": True}),
        ("13 Jan 2024 12:00:00.02", {}),
        ("1705147200.02", {}),
        ("1705147200020", {}),
        ("1705147200020000000", {}),
        ("45304.50000023148", {"time_unit": "days"}),
    ],
)
def test_times_are_exact(save, cell, format):
    table = read_table(save(f"time\tx\n{cell}\t1\n"), TableFormat(**format))
    assert table.nanoseconds("time").tolist() == [1_705_147_200_020_000_000]


def test_missing_cells(save):
    table = read_table(save("a,b\n1,NA\n2,\n3,#N/A\n4,-999\n5,7\n6,8\n"), TableFormat(missing=["-999"]))
    np.testing.assert_array_equal(table.numbers("b"), [np.nan] * 4 + [7, 8])


def test_spellings_of_a_word_count_as_its_commonest(save):
    table = read_table(save("town,x\nBERN,1\nBern,2\nBern.,3\nBern,4\nBasel,5\n"))
    names, codes = table.words("town")
    assert (names, codes.tolist()) == (["Basel", "Bern"], [1, 1, 1, 1, 0])
    assert "'BERN' for 'Bern'" in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no row of data"),
        (CLEAN + "2,A2\n", "line 5: the row has 2 cells, but the header has 3"),
        (CLEAN + "2,A2,1,5\n", "line 5: .* quote cells that hold a comma"),
        (CLEAN + '2,"A2,1\n', "line 5: a quotation mark is unmatched"),
        (CLEAN + "2,A2,far\n", "line 5: 'far' in column 'range' is not a finite number"),
        (CLEAN + "2,A2,inf\n", "line 5: 'inf'"),
        (EUROPEAN + "2;A2;1.5\n", "line 5: '1.5' .* decimal mark is ','"),
        (HEADER + '1,A,"1,234"\n', "line 2: '1,234' .* set `decimal`"),
        (HEADER + "1,A,1 m\n2,A,5 cm\n", "line 2: '1 m'"),
        (HEADER + "01/02/2024,A,1\n", "line 2: .* set `day_first`"),
        (HEADER + "24/01/13,A,1\n", "line 2: .* a year of two digits"),
        (HEADER + "2024-01-01T00:00Z,A,1\n2024-01-01T00:01,A,1\n", "line 3: .* names no time zone"),
        (HEADER + "2024-01-01,A,1\n2024-02-30,A,1\n", "line 3: .* is not a time"),
        ("time,sensor,d\n" + BODY, "no column 'range'; its columns are 'time', 'sensor', 'd'"),
        ("time,RANGE,Range\n1,2,3\n", "2 columns are called 'range'"),
    ],
)
def test_refusals_name_file_line_and_cause(save, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        table = read_table(save(content))
        table.nanoseconds("time"), table.numbers("range")


SEEDED = settings(
    max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), database=None
)


@SEEDED
@given(
    rows=st.lists(st.tuples(st.floats(-1e9, 1e9), st.text('ab ,;"\né', max_size=6)), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_the_standard_library_writes_is_read_back(save, rows, separator, encoding):
    rows = [(number, f"x{text}x") for number, text in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("value", "name"), *rows])
    table = read_table(save(text.getvalue().encode(encoding)))
    assert table.numbers("value").tolist() == [number for number, _ in rows]
    assert ["".join(name.split()) for name in table.texts("name")] == ["".join(n.split()) for _, n in rows]


@settings(SEEDED, max_examples=200)
@given(
    st.lists(st.sampled_from([*'\n\n\n,,;\t "#-.:/$', "1", "25", "a", "m", "NA", "2024-01-31"]), max_size=30)
)
def test_any_text_is_read_or_refused(save, pieces):
    with suppress(InputError):
        table = read_table(save("".join(pieces)))
        for column in range(len(table.names)):
            assert len(table.words(column)[1]) == len(table)
            read = table.nanoseconds if table.is_time(column) else table.numbers
            with suppress(InputError):
                assert len(read(column)) == len(table)
