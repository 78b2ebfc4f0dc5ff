from math import isfinite

import pytest
from hypothesis import given
from hypothesis import strategies as st
from properties import seeded

from testbed import units


@pytest.mark.parametrize(
    "text",
    ["100Mbps", "100 Mbit/s", "100mbit", "0.1 Gbit/s", "12.5 MB/s", "12,5 MB/s", "100 Mb/s"],
)
def test_spellings_of_one_rate(text):
    assert units.parse_rate(text) == 100_000_000


@pytest.mark.parametrize("text", ["8 Mbits/sec", "1 MBytes/sec", "8 megabits per second", "1 MB/S"])
def test_rates_as_other_tools_and_prose_have_them(text):
    assert units.parse_rate(text) == 8_000_000


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.parse_duration, "10 ms", 0.01),
        (units.parse_duration, "2min", 120),
        (units.parse_duration, "0", 0),
        (units.parse_size, "1 KiB", 1024),
        (units.parse_size, "2MB", 2_000_000),
        (units.parse_size, "512", 512),
        (units.parse_percentage, "1.5 %", 0.015),
        (units.parse_number, "50%", 0.5),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.parse_rate, "100", "ambiguous without a unit"),
        (units.parse_rate, "100 MB", "unknown unit"),
        (units.parse_rate, "1,000 Mbit/s", "Write 1000 or 1.000"),
        (units.parse_duration, "10", "ambiguous without a unit"),
        (units.parse_duration, "-1 s", "negative"),
        (units.parse_duration, "soon", "not a duration"),
        (units.parse_duration, "400 days", "longer than a year"),
        (units.parse_rate, "9" * 400 + " bit/s", "too large"),
        (units.parse_rate, "100 MBPS", "ambiguous or unknown"),
        (units.parse_size, "1 Mb", "ambiguous or unknown"),
        (units.parse_size, "1.5", "not a whole number of bytes"),
        (units.parse_number, "1e999", "too large"),
        (units.parse_number, "nan", "not a number"),
        (units.parse_percentage, "1", "ambiguous without a unit"),
    ],
)
def test_what_is_unclear_is_refused(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


PARSERS = [
    getattr(units, f"parse_{k}") for k in ("duration", "size", "rate", "number", "percentage")
]
PIECES = [*"019.,e-+ \n%²٣İ", "9" * 200, "ms", "M", "Ki", "B", "bit", "/s", "nan", "inf"]


@seeded(150)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
def test_any_text_gives_a_finite_quantity_or_is_quoted_back(text):
    for parse in PARSERS:
        try:
            assert isfinite(value := parse(text)) and value >= 0
        except ValueError as error:
            assert str(error).startswith("'")


@seeded(60)
@given(st.integers(0, 10**6), st.sampled_from(".,"), st.sampled_from(["", " ", "\t"]), st.data())
def test_spelling_does_not_change_a_duration(cents, mark, gap, data):
    unit = data.draw(st.sampled_from(["ms", "MS", "msec", "Milliseconds"]))
    written = f" {cents // 100}{mark}{cents % 100:02}{gap}{unit} "
    assert units.parse_duration(written) == pytest.approx(cents / 100_000)


@seeded(60)
@given(st.integers(0, 10**12))
def test_a_printed_rate_reads_back(rate):
    assert units.parse_rate(units.format_rate(rate)) == pytest.approx(rate, rel=1e-5)
