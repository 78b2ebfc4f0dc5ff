import csv
import io
import stat

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller import storage


def cells(*values):
    """As any other program reads them."""
    text = storage.as_csv(["name"] * len(values), [values]).decode()
    _, row = csv.reader(io.StringIO(text, newline=""))
    return row


@pytest.mark.parametrize("text", ["=1+1", "+a", "-1+1", "@SUM(A1)", " =1", "\t1", "\r=1", "-"])
def test_a_formula_is_marked_as_text(text):
    assert cells(text) == [f"'{text}"]


def test_numbers_and_plain_text_are_left_alone():
    texts = ["-1", "-0.5", "+2e-3", "a=b", "'a", 'a,"b"', "a\r=1"]
    assert cells(-1, -0.12345678, None, *texts) == ["-1", "-0.123457", "", *texts]


@given(st.text("=+-@'\", \t\r\n1.ea\N{EN DASH}"))
@example("'=1")
def test_any_text_reads_back(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(storage.as_csv([text, "other"], [[text, text]]))
    assert storage.read_csv(path) == [{text: text, "other": text}]


def test_a_private_file_takes_nothing_from_a_leftover_draft(tmp_path, write):
    (public := write("public", "")).chmod(0o644)
    (tmp_path / ".key.draft").symlink_to(public)
    storage.write_atomically(tmp_path / "key", b"secret", mode=0o600)
    assert stat.S_IMODE((tmp_path / "key").stat().st_mode) == 0o600
    assert public.read_text() == ""
