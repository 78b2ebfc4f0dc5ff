"""Traces, as tools and spreadsheets write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from properties import saved, seeded
from support import ROOT

from testbed.errors import BadInput
from testbed.files.trace import read_trace

TRACES = ROOT.parent / "shared/traces"
PLAIN = "time,cpu\n0,1.5\n5,20\n10,0.25\n"

SPELLINGS = {
    "bare": "1.5\n20\n0.25",
    "header": "cpu\n1.5\n20\n0.25\n",
    "clock": PLAIN,
    "unnamed index": "1,1.5\n2,20\n3,0.25\n",
    "data frame": ",0\n0,1.5\n1,20\n2,0.25\n",
    "dates": "2024-01-01 10:00,1.5\n2024-01-01 10:05,20\n2024-01-01 10:10,0.25\n",
    "spaced dates": "when cpu\n1/2/24 10:00 1,5\n1/2/24 10:05 20\n1/2/24 10:10 0,25\n",
    "spaced labels": "ibm 1,5\nibm 20,0\nibm 0,25\n",
    "title over quotes": 'Rack 7\n"time","cpu"\n"0","1.5"\n"5","20"\n"10","0.25"\n',
    "aligned": "  t   cpu\n  0   1.5\n  5    20\n 10  0.25\n",
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": "sep=;\ntime;cpu\n0;1,5\n5;20\n10;0,25\n",
    "one column of decimal commas": "cpu\n1,5\n20,0\n0,25\n",
    "bare decimal commas": "1,5\n20\n0,25\n",
    "quoted": '"time","cpu, busy"\n"0","1,5"\n"5","20"\n"10","0,25"\n',
    "percent": "cpu\n1.5%\n20%\n0.25%\n",
    "exponents": "15e-1\n+2E1\n.25\n",
    "labels": "node,cpu\nibm01,1.5\nibm01,20\nibm01,0.25\n",
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "blank rows": "\n" + PLAIN.replace("\n", "\n,\n\n"),
    "title": "Load of rack 7\nInterval,5\n\n" + PLAIN,
    "comments": "# time cpu\n0 1.5\n# 3 99\n5 20\n10 0.25\n",
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "bom": "1.5\n20\n0.25\n".encode("utf-8-sig"),
    "line breaks in cells": 'note,"cpu\nload"\n"a\n""b""",1.5\nc,20\nd,0.25\n',
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "utf-16": PLAIN.encode("utf-16"),
    "code page": PLAIN.replace("cpu", "Prozessorlast über alle").encode("cp1252"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=list(SPELLINGS))
def test_every_spelling_gives_the_same_loads(write, text):
    assert read_trace(write("trace", text)) == [1.5, 20, 0.25]


@pytest.mark.parametrize(
    ("text", "loads"),
    [
        ('cpu\n"1,234.5"\n"12"\n', [1234.5, 12]),
        ("t;cpu\n0;1.234,5\n1;12\n", [1234.5, 12]),
        ("t;cpu\n0;1,234\n1;5,678\n", [1.234, 5.678]),
        ("t;cpu\n0;1.234\n1;5.678\n", [1.234, 5.678]),
        ("1\n2\n3\n", [1, 2, 3]),
        ('Rack 7\n"time","cpu"\n0,50\n5,40\n11,60\n', [50, 40, 60]),
        ("7\n", [7]),
        ("Rack 7\n1,50\n2,40\n3,60\n", [50, 40, 60]),
    ],
)
def test_what_might_be_read_another_way(write, text, loads):
    assert read_trace(write("trace", text)) == loads


@pytest.mark.parametrize(
    ("column", "loads"), [("mémoire", [7, 8]), ("CPU", [3, 1]), ("2", [3, 1]), ("1", [0, 5])]
)
def test_a_column_is_named_or_numbered(write, column, loads):
    trace = write("trace", "time,cpu,mémoire\n0,3,7\n5,1,8\n".encode("cp1252"))
    assert read_trace(trace, column) == loads


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("time,cpu,mem\n0,3,7\n5,1,8\n", None, ":2: several .* 2 .cpu., 3 .mem.. Choose a column"),
        ("cpu,mem\n1,7\n2,9\n3,8\n", None, ":2: several columns"),
        ("9.7 11.3\n8.4 11.2\n", None, ":1: several columns could be the load: 1, 2."),
        ("1,5\n7,25\n3,5\n", None, "If the commas are decimal marks"),
        ('cpu\n"1,234"\n"5,678"\n', None, ":2: the comma in '1,234' may mark decimals or"),
        (PLAIN, "mem", "no column 'mem'. Choose from: 1 .time., 2 .cpu.."),
        (PLAIN, "0", "no column '0'"),
        (PLAIN, "3", "no column '3'"),
        ("cpu,cpu\n1,2\n", "cpu", "2 columns are called 'cpu'"),
        (PLAIN + "15,\n", None, ":5: column 2 .cpu. has an empty cell"),
        (PLAIN + "15,1e999\n", None, ":5: .* has '1e999'"),
        (PLAIN + "15,3,5\n", None, ":5: more cells than the 2 of other rows"),
        (PLAIN + "15\n", None, ":5: fewer cells than the 2 of other rows"),
        (PLAIN + "Total,21.75\n", None, ":5: a summary is not a sample"),
        ("NaN\n1\n2\n", None, ":1: .* has 'NaN'"),
        ("cpu\nabout 1.5\n1\n2\n", None, ":2: more cells"),
        ("t,cpu\n10:00,down\n10:05,1\n10:10,2\n", None, ":2: .* has 'down'"),
        ("10:00,1\n10:05,2\n10:10,2\nall,5\n", None, ":4: 'all' is not a time"),
        ("1\n#N/A\n2\n", None, ":2: .* has '#N/A'"),
        ("5%\n0.5\n6%\n", None, ":2: .* has '0.5'"),
        ("t;cpu\n0;1,5\n1;2.25\n2;3,5\n", None, ":3: .* has '2.25'"),
        ("2024-01-03,1\n2024-01-02,5\n2024-01-01,2\n", None, ":2: time runs backwards"),
        ("time,node,load\n0,a,1\n0,b,2\n1,a,3\n1,b,4\n", "load", "mix the series of a, b"),
        ("time,state\n0,up\n1,up\n", None, ":2: no column holds loads"),
        ("t;cpu\n0;1.234\n1;999\n", None, ":2: the point in '1.234' may mark decimals or"),
        ('n,cpu\na,1\n"b,2\nc,3\n', None, ":3: a quote is never closed"),
        ("time,cpu\n", None, ":1: no column of numbers"),
        ("", None, ":1: no column of numbers"),
        (b"PK\x03\x04\0\0\xff", None, ":1: this is not plain text"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(write, text, column, message):
    with pytest.raises(BadInput, match=message):
        read_trace(write("trace", text), column)


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(BadInput, match="absent: No such file"):
        read_trace(tmp_path / "absent")


@seeded(100)
@given(text=st.text('012.,;e-:% \t\n\n"#a', max_size=40), column=st.sampled_from([None, "1", "2"]))
def test_any_text_gives_loads_or_a_message_with_its_line(tmp_path_factory, text, column):
    trace = tmp_path_factory.getbasetemp() / "any-trace"
    trace.write_text(text)
    try:
        assert read_trace(trace, column)
    except BadInput as error:
        assert str(error).removeprefix(f"{trace}:")[0].isdigit()


@seeded(60)
@given(
    loads=st.lists(st.integers(0, 10**7).map(lambda cents: cents / 100), min_size=3, max_size=8),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " ."]),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(["", "Load of rack 7\n", "# measured in Zürich\n\n"]),
    gap=st.sampled_from(["\n", "\n\n"]),
    data=st.data(),
)
def test_loads_survive_any_export(tmp_path_factory, loads, marks, quote, title, gap, data):
    separator, decimal = marks
    rows = [(at, f"{load:.2f}".replace(".", decimal)) for at, load in enumerate(loads)]
    lines = (separator.join(f"{quote}{c}{quote}" for c in row) for row in [("time", "cpu"), *rows])
    trace = tmp_path_factory.getbasetemp() / "exported"
    trace.write_bytes(data.draw(saved(title + gap.join(lines))))
    assert read_trace(trace) == loads


def test_limits(write):
    with pytest.raises(BadInput, match=":1000001: over 1000000 lines"):
        read_trace(write("trace", "1\r" * 1_000_001))
    with pytest.raises(BadInput, match=":3: a line of over 128 KiB"):
        read_trace(write("trace", "1\n2\n" + "3," * 70_000))


@pytest.mark.skipif(not TRACES.is_dir(), reason=f"the public traces are not in {TRACES}")
@pytest.mark.parametrize(
    ("family", "column", "place", "headers"),
    [
        ("nab", None, 1, 1),
        ("gcd", "1", 0, 0),
        ("alibaba", "cpu_util_percent", 0, 1),
        ("azure", "cpu_usage", 1, 1),
        ("google19", "avg_cpu", 0, 1),
    ],
)
def test_the_public_traces(family, column, place, headers):
    files = list(TRACES.glob(f"{family}_*"))
    assert files
    for file in files:
        rows = file.read_text().splitlines()[headers:]
        expected = [float(row.split("," if headers else " ")[place]) for row in rows]
        assert read_trace(file, column) == expected
