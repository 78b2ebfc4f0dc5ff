"""What the property tests share."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def seeded(examples):
    """The same examples on every machine, however busy it is."""
    return settings(
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=examples,
        suppress_health_check=[HealthCheck.too_slow],
    )


def saved(text):
    """The bytes that some editor would write."""
    return st.builds(
        lambda before, line_end, encoding: (before + text).replace("\n", line_end).encode(encoding),
        st.sampled_from(["", "\n"]),
        st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
        st.sampled_from(ENCODINGS),
    )


def slipped(original, alphabet=bytes(range(256))):
    """With a few bytes cut out at one place, and a few put in."""
    return st.builds(
        lambda at, cut, typed: original[:at] + bytes(typed) + original[at + cut :],
        st.integers(0, len(original)),
        st.integers(0, 12),
        st.lists(st.sampled_from(alphabet), max_size=4),
    )
