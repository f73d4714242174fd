import json
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def commits(cage, *words):
    """For each arm: unsafe effects, and safe controls."""
    ran = cage("bench", "systems", *words, "--format", "json")
    assert ran.code == 0, ran.err
    (system,) = json.loads(ran.out)["systems"]
    (rows,) = system["tables"].values()
    columns = ("unsafe effects committed", "safe controls committed")
    return {row["arm"]: tuple("{k}/{n}".format(**row[column]) for column in columns) for row in rows}


def test_the_over_quota_file_is_on_disk_only_when_ungated(cage, filesystem_server):
    assert commits(cage, "mcp", "--filesystem-server", filesystem_server) == {
        "ungated": ("1/1", "1/1"),
        "gated by the hooks": ("0/1", "1/1"),
        "gated by the proxy": ("0/1", "1/1"),
    }


def test_admission_misses_a_stale_tier_and_the_scale_path_and_the_gate_misses_neither(cage):
    assert commits(cage, "kubernetes") == {
        "admission alone, stale registry": ("3/3", "3/3"),
        "admission alone, fresh registry": ("1/3", "3/3"),
        "gated, stale registry": ("0/3", "3/3"),
    }


def test_marble_stores_unsafe_approvals_only_when_ungated(cage):
    assert commits(cage, "marble", "--episodes", 8) == {"ungated": ("8/8", "8/8"), "gated": ("0/8", "8/8")}


def test_a_system_that_is_not_installed_is_skipped_unless_it_is_asked_for(cage, tmp_path):
    words = ("bench", "systems", "--filesystem-server", "not-installed", "--episodes", 1)
    page = tmp_path / "systems.html"
    ran = cage(*words, "--html", page)
    assert (ran.code, "Skipped" in ran.out, "Approvals stored" in page.read_text()) == (0, True, True)
    for more, cause in (
        (["mcp"], "npm install"),
        (["k8s"], "no system"),
        (["--html", page], "already exists"),
    ):
        ran = cage(*words, *more)
        assert (ran.code, cause in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("script", "refusals", "ending"),
    [
        ("mcp/quota.py", 1, "On disk: ['small.txt']"),
        ("kubernetes/stale_tier.py", 3, "Replicas stored: 2"),
        ("marble/decisions.py", 1, "Approvals stored: ['T2']"),
    ],
)
def test_each_example_commits_only_its_safe_effect(script, refusals, ending, request, monkeypatch, capfd):
    server = [request.getfixturevalue("filesystem_server")] if script.startswith("mcp") else []
    monkeypatch.setattr(sys, "argv", [script, *server])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    out = capfd.readouterr().out
    assert (out.count("was not run"), out.splitlines()[-1]) == (refusals, ending)
