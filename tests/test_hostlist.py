import pytest
from hypothesis import given
from hypothesis import strategies as st
from properties import seeded

from testbed.hostlist import MAX_NODES, check_name, expand


@pytest.mark.parametrize(
    ("hostlist", "names"),
    [
        ("dell[08-10]", "dell08 dell09 dell10"),
        ("n[9-10,3], m", "n9 n10 n3 m"),
        ("dell[08:10]", "dell08 dell09 dell10"),
        ("n[01:06:2],m[:1]", "n01 n03 n05 m0 m1"),
        ("rack-[a:c],[a:e:4]", "rack-a rack-b rack-c a e"),
        ("r[1-2]n[1-2].example", "r1n1.example r1n2.example r2n1.example r2n2.example"),
        ("n[08 \N{EN DASH} 09]", "n08 n09"),
    ],
)
def test_expansion(hostlist, names):
    assert expand(hostlist) == names.split()


@pytest.mark.parametrize(
    ("hostlist", "cause"),
    [
        ("n[3-1]", "backwards"),
        ("n[f:a]", "backwards. Write 'a:f'"),
        ("n[1:5:0]", "step of 0"),
        ("n[1:c]", "not a range"),
        ("n[a-c]", "not a range"),
        ("n[1-3", "not a valid name"),
        ("../etc", "not a valid name"),
        ("-oProxyCommand=x", "not a valid name"),
        ("n [1-3]", "a space before"),
        ("n[1-03]", "Write '01-03'"),
        ("n" + "[1]" * 200, "not a valid name"),
        ("n[1-99999999999999999999999]", "more than 10000"),
        ("a[1-9999],b[1-9999]", "more than 10000"),
        ("n[1-999999999]", "more than 10000"),
        ("n[1-9999][1-9999]", "more than 10000"),
    ],
)
def test_refusals(hostlist, cause):
    with pytest.raises(ValueError, match=cause):
        expand(hostlist)


@seeded(60)
@given(st.integers(0, 10**12), st.integers(1, 30), st.integers(1, 4), st.sampled_from("-:"))
def test_a_range_means_its_names_written_out(first, count, width, mark):
    names = [f"n{number:0{width}}.lab" for number in range(first, first + count)]
    written = f"n[{first:0{width}}{mark}{first + count - 1:0{width}}].lab"
    assert expand(written) == expand(", ".join(names)) == names


@seeded(150)
@given(st.lists(st.sampled_from([*"n0129az[[]]-:, .é²", "[1-3]", "[a:c]", "99999"])).map("".join))
def test_any_text_gives_valid_names_or_advice(text):
    try:
        names = expand(text)
    except ValueError as error:
        assert any(verb in str(error) for verb in ("Write ", "Use ", "Check ", "Remove "))
    else:
        assert len(names) <= MAX_NODES and names == [check_name(name) for name in names]
