"""Each way of saving the same table gives the same rows."""

import codecs
import io
import json
import os
import sys
import threading
import tracemalloc
import unicodedata
from datetime import UTC, date, datetime

import openpyxl
import pytest

from cage_agents.errors import CageError
from cage_agents.files import Column, ReadOptions, Table, read_columns

COLUMNS = [
    Column("home_city", "category", ("Zürich", "new_york", "NO")),
    Column("amount", "number"),
    Column("paid", "boolean"),
    Column("day", "time"),
]
EXPECTED = {
    "home_city": ["Zürich", "new_york", "NO"],
    "amount": [1234.5, -0.42, 7],
    "paid": [True, False, True],
    "day": [
        datetime(2024, 1, 2, tzinfo=UTC),
        datetime(2024, 1, 13, tzinfo=UTC),
        datetime(2024, 3, 4, tzinfo=UTC),
    ],
}
CLEAN = (
    "home_city,amount,paid,day,note\n"
    "Zürich,1234.5,true,2024-01-02,café\n"
    "new_york,-0.42,false,2024-01-13,\n"
    "NO,7,true,2024-03-04,x\n"
)
LINES = CLEAN.splitlines()
OBJECTS = [
    {"home_city": "Zürich", "amount": 1234.5, "paid": True, "day": "2024-01-02"},
    {"home_city": "new_york", "amount": -0.42, "paid": False, "day": "2024-01-13"},
    {"home_city": "NO", "amount": 7, "paid": True, "day": "2024-03-04"},
]
JSON_LINES = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in OBJECTS)


def swapped(text=CLEAN, *pairs):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


def days(*spellings):
    return swapped(CLEAN, *zip(["2024-01-02", "2024-01-13", "2024-03-04"], spellings, strict=True))


EUROPEAN = swapped(CLEAN, (",", ";"), (".", ","))
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-16, big-endian with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "UTF-32 with no mark": CLEAN.encode("utf-32-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Mac code page": CLEAN.encode("mac-roman"),
    "a damaged byte in another column": CLEAN.encode().replace(b",x", b",\xff"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons with decimal points": CLEAN.replace(",", ";"),
    "semicolons with decimal commas": EUROPEAN,
    "German Excel's Unicode text": swapped(EUROPEAN, (";", "\t"), ("\n", "\r\n")).encode("utf-16"),
    "quoted decimal commas": swapped(CLEAN, ("1234.5", '"1234,5"'), ("-0.42", '"-0,42"')),
    "Excel's separator line": "sep=;\n" + EUROPEAN,
    "a title": 'Payments; by "city, 2024\n\nExported:,today\n' + CLEAN,
    "a title that names a column": "Amount,,,,\n" + CLEAN,
    "empty rows": "\n\n" + "\n,,,,\n  \n".join(LINES) + "\n\n",
    "spaces around cells": CLEAN.replace(",", " \u00a0, "),
    "spaces around quotes": "\n".join(" , ".join(f'"{c}"' for c in line.split(",")) for line in LINES),
    "a delimiter after every row": CLEAN.replace("\n", ",\n"),
    "a delimiter after data rows only": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "a delimiter after the header only": CLEAN.replace("\n", ",\n", 1),
    "a nameless first column": "\n".join(f"{n or ''},{line}" for n, line in enumerate(LINES)),
    "a note over two lines": swapped(CLEAN, ("café", '"a,\n""b"""')),
    "a very long note": swapped(CLEAN, ("café", "n" * 200_000)),
    "headers in other cases": swapped(CLEAN, ("home_city", "Home City"), ("amount", " AMOUNT ")),
    "headers in camel case": swapped(CLEAN, ("home_city", "homeCity")),
    "categories in other cases": swapped(CLEAN, ("Zürich", "ZÜRICH"), ("new_york", "New York"), ("NO", "no")),
    "thousands with commas": swapped(CLEAN, ("1234.5", '"1,234.50"')),
    "thousands with points": swapped(EUROPEAN, ("1234,5", "1.234,50")),
    "thousands with spaces": swapped(EUROPEAN, ("1234,5", "1\u202f234,5")),
    "thousands with apostrophes": swapped(CLEAN, ("1234.5", "1'234.5")),
    "money": swapped(CLEAN, ("1234.5", '"$1,234.50"'), ("-0.42", "($0.42)"), (",7,", ",$7,")),
    "a minus sign and an exponent": swapped(CLEAN, ("-0.42", "\u22124.2E-01")),
    "a trailing minus and wide digits": swapped(CLEAN, ("-0.42", "0.42-"), (",7,", ",\uff17,")),
    "TRUE and FALSE": swapped(CLEAN, ("true", "TRUE"), ("false", "FALSE")),
    "yes and no": swapped(CLEAN, ("true", "Yes"), ("false", "n")),
    "1 and 0": swapped(CLEAN, ("true", "1"), ("false", "0.0")),
    "WAHR and FALSCH": swapped(EUROPEAN, ("true", "WAHR"), ("false", "FALSCH")),
    "day first": days("02/01/2024", "13/01/2024", "4/3/2024"),
    "month first": days("1/2/24", "1/13/24 12:00 AM", "3/4/24 0:00"),
    "dates with dots": days("02.01.2024", "13.1.2024", "04.03.2024 00:00:00"),
    "year first": days("2024/01/02", "20240113", "2024-03-04T01:00:00+01:00"),
    "month names": days("2-Jan-24", '"Saturday, January 13th, 2024"', "4 March 2024 00:00 UTC"),
    "days and seconds as numbers": days("45293", "1705104000", "1709510400000"),
    "JSON Lines": JSON_LINES,
    "JSON Lines from PowerShell": JSON_LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "JSON Lines in a code page": JSON_LINES.encode("cp1252"),
    "JSON on one line": json.dumps(OBJECTS),
    "JSON, indented, with a mark": json.dumps(OBJECTS, indent=2).encode("utf-8-sig"),
    "JSON objects, as jq prints them": "\n".join(json.dumps(row, indent=2) for row in OBJECTS),
    "JSON with other cases": swapped(JSON_LINES, ("home_city", "Home City"), ("new_york", "New York")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_however_it_was_saved(save, form):
    assert read_columns(save(FORMS[form], "data.txt"), COLUMNS).columns == EXPECTED


@pytest.mark.parametrize(
    ("code_page", "words"),
    [("cp1251", ("Москва", "Казань")), ("cp1250", ("Łódź", "Plzeň")), ("cp932", ("東京", "大阪"))],
)
def test_the_categories_tell_which_code_page_it_is(save, code_page, words):
    path = save("\n".join(["city", *words]).encode(code_page))
    assert read_columns(path, [Column("city", "category", words)]).columns == {"city": list(words)}


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    return tmp_path / "data.xlsx"


SHEET = [
    ["Payments"],
    [],
    ["Home City", "Amount", "Paid", "Day"],
    ["Zürich", 1234.5, True, date(2024, 1, 2)],
    [],
    ["new york ", "-0.42", "no", datetime(2024, 1, 13)],
    ["NO", 7, 1, "4 Mar 2024"],
]


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    data = read_columns(workbook(tmp_path, About=[["Read me"]], Rows=SHEET), COLUMNS)
    assert (data.columns, data.lines) == (EXPECTED, [4, 6, 7])
    assert "'Rows'" in data.notes[-1]


def test_two_sheets_with_the_columns_need_the_option(tmp_path):
    path = workbook(tmp_path, May=SHEET[:4], June=SHEET)
    with pytest.raises(CageError, match=r"'May' and 'June'.*--sheet"):
        read_columns(path, COLUMNS)
    with pytest.raises(CageError, match="Did you mean 'June'"):
        read_columns(path, COLUMNS, ReadOptions(sheet="Juno"))
    assert read_columns(path, COLUMNS, ReadOptions(sheet="june")).columns == EXPECTED


def test_a_cell_shown_as_a_percentage_is_not_taken_for_its_fraction(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, Rows=[["cpu"], [0.57]]))
    book.active["A2"].number_format = "0%"
    book.save(path)
    cpu = [Column("cpu", "number")]
    with pytest.raises(CageError, match=r"57%.*--percent"):
        read_columns(path, cpu)
    assert read_columns(path, cpu, ReadOptions(percent="number")).columns == {"cpu": [57]}


@pytest.mark.parametrize("cell", [True, date(2024, 1, 2), "#DIV/0!", "=1+1"])
def test_a_workbook_cell_that_is_no_number_is_a_bad_row(tmp_path, cell):
    with Table(workbook(tmp_path, Rows=[["x"], [cell], [2]]), [Column("x", "number")]) as table:
        assert [(row.line, bool(row.problems)) for row in table] == [(2, True), (3, False)]


def test_a_workbook_without_the_extra_gives_the_install_command(tmp_path, monkeypatch):
    path = workbook(tmp_path, Rows=SHEET)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(CageError, match=r"cage-agents\[xlsx\]"):
        read_columns(path, COLUMNS)


def test_standard_input_is_a_file_too(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(EUROPEAN.encode("utf-16"))))
    assert read_columns("-", COLUMNS).columns == EXPECTED


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_so_is_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    assert read_columns(pipe, COLUMNS).columns == EXPECTED


def test_a_skipped_title_is_mentioned_and_lines_keep_their_numbers(save):
    data = read_columns(save("Payments\n\n" + FORMS["a note over two lines"]), COLUMNS)
    assert data.lines == [4, 6, 7]
    assert data.notes == ["The header is line 3, and what is above it was skipped."]
    assert read_columns(save(CLEAN), COLUMNS).notes == []


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [("x,pad\n", "%d,PAD\n", ""), ("", '{"x":%d,"p":"PAD"}\n', ""), ("[", '{"x":%d,"p":"PAD"},', "]")],
)
def test_memory_does_not_grow_with_the_file(save, start, row, end):
    path = save(start + "".join(row.replace("PAD", "p" * 2000) % n for n in range(3000)) + end, "data")
    tracemalloc.start()
    try:
        with Table(path, [Column("x", "number")]) as table:
            assert sum(row.values["x"] for row in table) == sum(range(3000))
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()
