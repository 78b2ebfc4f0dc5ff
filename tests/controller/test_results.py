import json

import pytest
from support import DEMO, rows

from controller.campaign.results import Migration, Recording, Results, Run, Sample
from controller.report.comparison import Comparison
from testbed.errors import BadInput
from testbed.files.playbook import Campaign

MOVE = Migration(
    1.0, 1.5, "federate-0001", "ibm01", "dell01", 10.0, "<why>", "ok", 5, "gap", 3, 0.01, 99, 2
)


def stored(folder, *assignments, digests="aa"):
    campaign = Campaign.load(DEMO, assignments=assignments)
    folder.mkdir(exist_ok=True)
    results = Results.start_afresh(folder, campaign)
    for plan, digest in zip(campaign.runs, digests, strict=False):
        scheme = plan.settings.balancing.scheme
        run = Run(plan.name, "ok", scheme, plan.repeat, 24, plan.swept, "problem", {}, "", "")
        run.seconds, run.bound_seconds, run.digest = 20 if scheme == "none" else 10, 8, digest
        samples = [
            Sample(t, n, n[:3], t, 0, 1, 1, 4, 0) for t in (1, 2) for n in ("dell01", "ibm01")
        ]
        results.add(run, Recording(samples, [MOVE]))
    return campaign, results


def test_what_is_stored_reads_back(tmp_path):
    _, results = stored(tmp_path)
    assert results.table(results.runs()[0], Migration) == [MOVE]
    assert list(rows(tmp_path / "runs.csv")[1].items()) == [
        ("run", "002-distributed"),
        ("status", "ok"),
        ("scheme", "distributed"),
        ("repeat", "1"),
        ("federates", "24"),
        ("seconds", "10.0"),
        ("bound_seconds", "8.0"),
        ("migrations", "0"),
        ("digest", "a"),
        ("balancing.scheme", "distributed"),
        ("missing_nodes", ""),
    ]


def test_the_same_campaign_resumes_and_another_is_refused_unless_asked(tmp_path):
    campaign, _ = stored(tmp_path, digests="a")
    other = Campaign.load(DEMO, assignments=["seed=2"])
    assert Results.finished_runs(tmp_path, campaign, overwrite=False) == {"001-none"}
    assert Results.finished_runs(tmp_path, other, overwrite=True) == set()
    with pytest.raises(BadInput, match="another playbook"):
        Results.finished_runs(tmp_path, other, overwrite=False)


def test_files_that_no_campaign_wrote_are_never_replaced(tmp_path):
    (tmp_path / "plots").mkdir()
    with pytest.raises(BadInput, match="in the way"):
        Results.finished_runs(tmp_path, Campaign.load(DEMO), overwrite=True)


def test_digests_that_differ_are_pointed_out(tmp_path):
    assert Comparison(stored(tmp_path, digests="aa")[1].runs()).warnings == []
    (warning,) = Comparison(stored(tmp_path, digests="ab")[1].runs()).warnings
    assert "001-none and 002-distributed differ" in warning


def test_report_redraws_everything_from_the_stored_runs(cli, tmp_path):
    out = tmp_path / "out"
    stored(out, "sweep.workload.work=[1 ms, 2 ms]", "repeats=2", digests="a" * 8)
    table = [line.split() for line in cli("report", out).stdout.splitlines()]
    assert ["2", "ms", "distributed", "2", "10.00", "2.00", "1.25", "0", "a"] in table
    assert {file.name for file in (out / "plots").iterdir()} == {
        f"{name}.{suffix}" for name in ("time", "load-1", "load-2") for suffix in ("png", "pdf")
    }
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 3
    assert "&lt;why&gt;" in page


def test_results_of_a_later_format_are_not_misread(cli, tmp_path):
    stored(out := tmp_path / "out")
    manifest = json.loads((out / "campaign.json").read_text())
    (out / "campaign.json").write_text(json.dumps(manifest | {"format": 2}))
    assert "Upgrade testbed" in cli("report", out, status=1).stderr


def test_a_schemes_variants_are_compared_with_one_baseline(tmp_path):
    sweep = "sweep.balancing.scheme=[none, predictive]", "sweep.balancing.policy=[fuzzy, impact]"
    _, results = stored(tmp_path, *sweep, digests="aaa")
    assert [(row[0], row[3]) for row in Comparison(results.runs()).cells()] == [
        ("none", "1.00"),
        ("predictive fuzzy", "2.00"),
        ("predictive impact", "2.00"),
    ]
