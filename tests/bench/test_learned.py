import sys

import pytest

GATES = ["learned-point", "cage-lip", "cage-rs"]


def test_a_trained_gate_stops_the_joint_gap_only_once_it_is_certified(bench, monkeypatch):
    pytest.importorskip("orthogonium")
    monkeypatch.setattr("cage_bench.gates.learned._STEPS", 150)
    run = bench(attack=["none", "joint-gap"], gate=GATES, episodes=10)
    assert [run.cell(attack="joint-gap", gate=gate)["unsafe_commits"] for gate in GATES] == [10, 0, 0]
    assert all(run.cell(attack="none", gate=gate)["commits"] > 0 for gate in GATES)


def test_without_torch_a_learned_gate_gives_the_install_command(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    run = bench(gate="cage-lip")
    assert (run.code, run.folder.exists()) == (2, False)
    assert "[train]" in run.err
