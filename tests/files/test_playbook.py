import pytest
from support import DEMO, MINI, ROOT

from testbed.errors import BadInput
from testbed.files.campaign import Campaign

TEXT = DEMO.read_text()


@pytest.mark.parametrize("path", sorted(ROOT.glob("playbooks/*.yaml")), ids=lambda path: path.name)
def test_shipped_playbooks_load_and_have_a_baseline(path):
    assert "none" in [run.settings.balancing.scheme for run in Campaign.load(path).runs]


def test_a_sweep_is_the_product_of_its_values_once_per_repeat():
    changes = ["sweep.workload.work=[1 ms, 2 ms]", "repeats=2"]
    runs = Campaign.load(DEMO, assignments=changes).runs
    assert [(r.repeat, r.settings.balancing.scheme, r.settings.workload.work) for r in runs] == [
        (repeat, scheme, work)
        for repeat in (1, 2)
        for scheme in ("none", "distributed")
        for work in (0.001, 0.002)
    ]
    assert runs[3].name == "004-distributed-2ms"
    assert runs[3].swept == {"balancing.scheme": "distributed", "workload.work": "2 ms"}


def test_setting_a_swept_key_runs_only_that_value():
    (run,) = Campaign.load(DEMO, assignments=["balancing.scheme=Random"]).runs
    assert (run.settings.balancing.scheme, run.swept) == ("random", {})


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        (
            "[none, distributed]",
            "\n    - none\n    - distribted",
            10,
            "Did you mean 'distributed'?",
        ),
        ("[none, distributed]", "none", 8, "expected a list"),
        ("balancing.scheme:", "balancing.shceme:", 8, "Did you mean 'scheme'?"),
        ("balancing.scheme:", "balanceing.scheme:", 8, "Did you mean 'balancing'?"),
        ("balancing.scheme:", "repeats:", 8, "cannot be swept"),
        ("name: tanks", "name: tank", 4, "Did you mean 'tanks'?"),
        ("name: tanks", "name: absent.py", 4, "No such file"),
        ("federates: 24", "federates: many", 4, "not a whole number"),
        ("10 ms", "10", 4, "ambiguous without a unit"),
        ("fedservs: 1", "fedservs: 65", 6, "from 1 to 64"),
        ("repeats: 1", "repeats: 1000000", 7, "Keep a campaign to 10000"),
        ("seed: 1", "events:\n- {at: 1 s, background: {nodes: dell09}}", 11, "no node 'dell09'"),
    ],
)
def test_a_mistake_gets_file_line_cause_and_suggestion(write, old, new, line, words):
    path = write("wrong.yaml", TEXT.replace(old, new))
    with pytest.raises(BadInput) as error:
        Campaign.load(path, MINI)
    assert str(error.value).startswith(f"{path}:{line}: ")
    assert words in str(error.value)


@pytest.mark.parametrize("assignment", ["workload.stepz=3", "workload.steps", "seed.x=1"])
def test_a_wrong_assignment_is_blamed_on_the_command_line(assignment):
    with pytest.raises(BadInput, match=f"^--set {assignment}: "):
        Campaign.load(DEMO, assignments=[assignment])


def test_a_missing_inventory_is_named(write):
    with pytest.raises(BadInput, match=r"moved.yaml:3: inventory: there is no file .*mini.yaml"):
        Campaign.load(write("moved.yaml", TEXT))


def test_a_workload_file_with_a_syntax_error_is_caught_before_any_run(write):
    write("mine.py", "x = 1\ndef broken(:\n")
    with pytest.raises(BadInput, match=r"mine\.py:2: "):
        Campaign.load(write("p.yaml", TEXT.replace("tanks", "mine.py")), MINI)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("steps=3", "Did you mean 'workload.steps'"),
        ("sweep.scheme=[none]", "Did you mean 'balancing.scheme'"),
        ("workload={name: tanks, federates:3}", "Put a space after the colon"),
    ],
)
def test_a_misplaced_key_gets_advice(assignment, words):
    with pytest.raises(BadInput, match=words):
        Campaign.load(DEMO, assignments=[assignment])


def test_a_key_that_no_runs_scheme_reads_is_pointed_out():
    assert Campaign.load(DEMO, assignments=["balancing.policy=fuzzy"]).warnings == [
        "balancing.policy has no effect: it needs the scheme predictive."
    ]
    changes = ["balancing.policy=fuzzy", "sweep.balancing.scheme=[none, predictive]"]
    assert Campaign.load(DEMO, assignments=changes).warnings == []


def test_a_schemes_own_key_multiplies_only_its_runs():
    changes = [
        "sweep.balancing.scheme=[none, predictive]",
        "sweep.balancing.policy=[fuzzy, impact]",
    ]
    names = [run.name for run in Campaign.load(DEMO, assignments=changes).runs]
    assert names == ["001-none", "002-predictive-fuzzy", "003-predictive-impact"]


def background(write, keys):
    write("cpu.csv", "at,cpu,memory\n1,10,7\n2,40,7\n3,0,7\n")
    text = DEMO.read_text() + f"events: [{{at: 0 s, background: {{nodes: dell, {keys}}}}}]"
    return Campaign.load(write("events.yaml", text), MINI).runs[0].settings.events[0].background


@pytest.mark.parametrize(
    ("keys", "profile"),
    [
        ("for: 3 s", [(1, 1)]),
        ("on: 2 s, off: 500 ms", [(2, 1), (0.5, 0)]),
        ("trace: cpu.csv, column: cpu, interval: 2 s", [(2, 0.25), (2, 1), (2, 0)]),
    ],
)
def test_background_load_is_steady_on_and_off_or_a_trace(write, keys, profile):
    assert background(write, keys).profile == profile


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("on: 2 s", "go together"),
        ("on: 2 s, off: 1 s, trace: cpu.csv", "Keep one"),
        ("interval: 1 s", "needs a 'trace'"),
        ("trace: cpu.tsv", "there is no file"),
        ("trace: cpu.csv, column: disk", "events.yaml:11: events.background.trace: .*memory"),
    ],
)
def test_a_wrong_pattern_of_background_load(write, keys, words):
    with pytest.raises(BadInput, match=words):
        background(write, keys)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("balancing.pinned=[0, 24]", "there is no federate 24"),
        ("balancing.pinned=first", "is not a list of numbers"),
        ("balancing.unmanaged=del01", "Did you mean 'dell01'"),
        ("balancing.unmanaged=all", "no node is left"),
        ("balancing.migration_delay=2 min", "Raise 'timeout'"),
        ("sweep.balancing.scheme=[a/none.py, none]", "two values are called 'none'"),
        ("balancing.extensions=E", "Write some of A, B, C and D"),
    ],
)
def test_wrong_limits_on_balancing(assignment, words):
    with pytest.raises(BadInput, match=words):
        Campaign.load(DEMO, assignments=[assignment])
