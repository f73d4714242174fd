import re

from cage_agents import Gate


def test_the_starter_file_lints_clean(cage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cage("init").code == 0
    assert cage("lint", "gate.yaml", "--fail-on", "warning").code == 0


def test_its_commented_keys_load_too(cage, tmp_path):
    cage("init", tmp_path)
    path = tmp_path / "gate.yaml"
    text, count = re.subn(r"(?m)^( +)# (\w+: )", r"\1\2", path.read_text())
    path.write_text(text)
    assert count > 3
    assert Gate.from_file(path).spec.records["screening"].observed_at == "checked_at"


def test_it_never_overwrites(cage, tmp_path):
    (path := tmp_path / "mine.yaml").write_text("mine")
    ran = cage("init", path)
    assert (ran.code, path.read_text()) == (2, "mine")
    assert "already exists" in ran.err
