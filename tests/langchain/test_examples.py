import os
import pty
import runpy
import subprocess
import sys

import pytest

from tests.runtime.support import EXAMPLES


@pytest.mark.parametrize("name", ["middleware", "tool_node", "protect", "compiled_graph", "nodes"])
def test_each_hooks_example_pays_only_the_safe_transaction(name, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / f"with_{name}.py"))
    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if "PAID" in line] == ["PAID T1 120"]
    assert "to a person" in lines[-1]


def test_a_review_is_approved_from_a_second_process_at_a_terminal(tmp_path):
    def run(step, stdin=subprocess.DEVNULL):
        command = [sys.executable, EXAMPLES / "review_at_a_terminal.py", step, tmp_path]
        return subprocess.run(command, stdin=stdin, capture_output=True, text=True, check=True).stdout

    assert run("start") == "PAID T1 120\nWaiting for review: 1\n"
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, b"y\n")
        shown = run("review", terminal)
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert "Counterexample: source = sanctions_screen, risk_score = 0.56" in shown
    assert shown.endswith("PAID T2 120\nWaiting for review: 0\n")
