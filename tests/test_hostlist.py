import pytest

from testbed.hostlist import expand


@pytest.mark.parametrize(
    ("hostlist", "names"),
    [
        ("dell[08-10]", "dell08 dell09 dell10"),
        ("n[9-10,3], m", "n9 n10 n3 m"),
        ("dell[08:10]", "dell08 dell09 dell10"),
        ("n[01:06:2],m[:1]", "n01 n03 n05 m0 m1"),
        ("rack-[a:c],[a:e:4]", "rack-a rack-b rack-c a e"),
        ("r[1-2]n[1-2].example", "r1n1.example r1n2.example r2n1.example r2n2.example"),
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
        ("n[1-999999999]", "more than 10000"),
        ("n[1-9999][1-9999]", "more than 10000"),
    ],
)
def test_refusals(hostlist, cause):
    with pytest.raises(ValueError, match=cause):
        expand(hostlist)
