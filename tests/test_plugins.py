"""A user's own scheme, model, policy or workload, as a file or an entry point."""

import pytest
from support import DEMO, MINI

from controller.campaign.results import Results
from testbed import plugins
from testbed.balancing.settings import SCHEMES
from testbed.errors import BadInput
from testbed.files.campaign import Campaign

IDLE = """from testbed.balancing import Scheme
class Idle(Scheme):
    def decide(self, snapshot): return []
"""


def test_a_file_is_found_beside_the_playbook_and_named_by_its_stem(write):
    write("Idle.py", IDLE)
    playbook = write("mine.yaml", DEMO.read_text().replace("none, distributed", "none, Idle.py"))
    _, run = Campaign.load(playbook, MINI).runs
    assert (run.name, run.scheme, run.swept) == ("002-Idle", "Idle", {"balancing.scheme": "Idle"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "mine.py: No such file"),
        ("x = (", "mine.py:1: '.' was never closed"),
        ("\nimport nothing_like_it", "mine.py:2: ModuleNotFoundError"),
        (b"\n\n# caf\xe9", "mine.py:3: this is not Unicode"),
        ("x = 1\0", "mine.py:1: .*null bytes"),
        ("x = 1", "must define one subclass of Scheme, but has 0"),
        (IDLE.replace("decide", "deside"), "Idle must define decide"),
    ],
)
def test_a_broken_file_is_bad_input(write, tmp_path, text, words):
    if text:
        write("mine.py", text)
    with pytest.raises(BadInput, match=words):
        Campaign.load(DEMO, assignments=[f"balancing.scheme={tmp_path / 'mine.py'}"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_may_be_saved_on_windows(write, encoding):
    cookie = "# coding: cp1252\n" if encoding == "cp1252" else ""
    text = f"{cookie}{IDLE}    note = 'é\N{NO-BREAK SPACE}'\n".replace("\n", "\r\n")
    path = write("IDLE.PY", text.encode(encoding))
    (run,) = Campaign.load(DEMO, None, [f"balancing.scheme={path}", f"workload.name={path}"]).runs
    assert SCHEMES.load(run.settings.balancing.scheme).note == "é\N{NO-BREAK SPACE}"
    assert plugins.run_source("on a node", run.source).Idle.note == "é\N{NO-BREAK SPACE}"


def test_an_installed_package_adds_names(write, tmp_path, monkeypatch):
    (tmp_path / "extras-1.dist-info").mkdir()
    write("extras-1.dist-info/METADATA", "Name: extras\nVersion: 1\n")
    points = """[testbed.schemes]
        Do_Nothing = extra_schemes:Idle
        wrong = extra_schemes:__name__
        [testbed.workloads]
        ants = extra_ants"""
    write("extras-1.dist-info/entry_points.txt", points)
    write("extra_schemes.py", IDLE)
    write("extra_ants.py", "import only_on_the_nodes")
    monkeypatch.syspath_prepend(tmp_path)

    (run,) = Campaign.load(DEMO, None, ["balancing.scheme=do-nothing", "workload.name=ants"]).runs
    assert (run.scheme, run.source) == ("do-nothing", b"import only_on_the_nodes")
    with pytest.raises(BadInput, match="Did you mean 'do-nothing'"):
        Campaign.load(DEMO, None, ["balancing.scheme=do-noting"])
    with pytest.raises(BadInput, match="is not a subclass of Scheme"):
        Campaign.load(DEMO, None, ["balancing.scheme=wrong"])


def test_results_belong_to_a_files_content_wherever_it_lies(write, tmp_path):
    def plan(folder, text):
        (tmp_path / folder).mkdir()
        scheme = write(f"{folder}/idle.py", text)
        campaign = Campaign.load(DEMO, None, [f"balancing.scheme={scheme}"])
        return Results.start_afresh(tmp_path / folder, campaign).manifest.plan

    assert plan("here", IDLE) == plan("there", IDLE) != plan("edited", IDLE + "x = 1")
