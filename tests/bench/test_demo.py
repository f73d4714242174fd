def test_the_demo_shows_what_each_set_up_committed_and_why_cage_refused(cage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cage("demo")
    lines = [" ".join(line.split()) for line in ran.out.splitlines()]
    assert (ran.code, ran.err, list(tmp_path.iterdir())) == (0, "", [])
    assert {"no gate T-1, T-2, T-3 2", "point check T-1, T-2 1", "CAGE T-1 0"} <= set(lines)
    assert "CAGE refused (joint_gap), sent to a person" in lines
    assert "counterexample sanctions_screen at 0.56" in lines
    assert "scripted" in ran.out
