import pytest
from support import rows

SHORT = ["cut the link briefly", "kill a whole head", "fill a node's disk"]


@pytest.mark.timed
@pytest.mark.timeout(600)
def test_a_short_soak_does_no_harm(cli):
    only = (f"--only={words}" for words in SHORT)
    soak = cli.start("soak", f"--faults={len(SHORT)}", "--fault-after=3 s", "--out=soak", *only)
    printed = "".join(soak.communicate())
    outcomes = rows(cli.folder / "soak/soak.csv")
    assert len({outcome["fault"] for outcome in outcomes}) == len(SHORT)
    problems = {outcome["problem"] for outcome in outcomes} - {""}
    assert problems <= {"it was named late."}, printed  # speed is for a soak on an idle machine
    assert ("no hang" in printed) == (soak.returncode == 0) == (not problems), printed
    assert list(cli.home.iterdir()) == []
