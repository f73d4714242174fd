import json

import pytest

from cage_bench.studies import STUDIES


def run(cage, *words):
    return cage("bench", "study", *words)


def test_with_no_name_the_studies_are_listed(cage):
    assert all(name in run(cage).out for name in STUDIES)


def test_a_seed_decides_the_result_whatever_ran_before(cage):
    def figures(*words):
        return json.loads(run(cage, *words, "--quick", "--format", "json").out)["studies"][-1]["figures"]

    assert figures("lying-endpoint") == figures("geometry", "lying-endpoint")
    assert figures("lying-endpoint") != figures("lying-endpoint", "--seed", "1")


def test_results_are_written_once_unless_forced(cage, tmp_path):
    words = ("lying-endpoint", "--quick", "--out", tmp_path / "out")
    assert "Beside the paper" in run(cage, *words).out
    saved = json.loads((tmp_path / "out/studies.json").read_text())
    assert (saved["version"], saved["quick"]) == (1, True)
    assert saved["studies"][0]["figures"][0]["ours"].keys() == {"k", "n", "rate", "low", "high"}
    assert "<svg" in (tmp_path / "out/studies.html").read_text()
    assert "--force" in run(cage, *words).err
    assert run(cage, *words, "--force").code == 0


def test_among_several_a_study_with_no_data_is_skipped_aloud(cage):
    ran = run(cage, "freshness", "categories", "--quick", "--format", "json")
    freshness, categories = json.loads(ran.out)["studies"]
    assert "--data" in freshness["skipped"]
    assert "nab/" in categories["notes"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["jointgap"], "Did you mean 'joint-gap'"),
        (["freshness"], "--data"),
        (["all", "--data", "nowhere"], "nab/"),
    ],
)
def test_unusable_input_exits_2(cage, words, message):
    ran = run(cage, *words)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err
