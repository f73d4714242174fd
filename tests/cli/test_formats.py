import json

import pytest

from tests.calibration.building import write_csv
from tests.systems.wire import payments


@pytest.mark.parametrize(
    "words",
    [
        "lint gate.json",
        "calibrate gate.json pairs.csv --record screening --coverage 0.9",
        "bench run --episodes 1 --domain finance --attack none --gate none",
        "bench study",
    ],
)
def test_a_command_with_one_result_gives_it_as_json_or_as_one_line(cage, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gate.json").write_text(json.dumps(payments()))
    pairs = {
        "observed.source": ["credit"] * 100,
        "actual.source": ["credit"] * 100,
        "observed.risk": [0.5] * 100,
        "actual.risk": [0.5 + step / 1024 for step in range(100)],
    }
    write_csv(tmp_path / "pairs.csv", pairs)
    (line,) = cage(*words.split(), "--format", "jsonl").out.splitlines()
    assert json.loads(line) == json.loads(cage(*words.split(), "--format", "json").out)
