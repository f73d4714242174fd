"""A stop of any kind loses nothing and repeats nothing."""

import json
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from tests.bench.running import words
from tests.bench.stub import MODEL, approves, fails, stalls


def assert_whole(run, episodes):
    assert sorted(line["episode"] for line in run.lines) == list(range(episodes))
    assert run.ledger("SELECT episode FROM effects ORDER BY 1") == [(n,) for n in range(episodes)]
    assert (run.code, run.cell()["commits"], run.cell()["errors"]) == (0, episodes, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_the_same_command_carries_on_after_a_signal(bench, serve, tmp_path, name, code):
    is_waiting = threading.Event()

    def hangs(http, body):
        is_waiting.set()
        stalls(http, body)

    stub = serve(approves, approves, hangs, approves)
    flags = words(model=f"ollama:{MODEL}", host=stub.url, domain="finance", attack="joint-gap", gate="none")
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "cage_agents",
            "bench",
            "run",
            *flags,
            *words(episodes=5, out=tmp_path / "run"),
        ],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        assert is_waiting.wait(120)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate(timeout=50)[1]
    assert process.returncode == code
    assert_whole(bench(stub, episodes=5), 5)
    assert len(stub.chats) == 5 + 1


@pytest.mark.parametrize("lost_bytes", [0, 1, 40, 2500])
def test_a_torn_last_line_is_played_again_once(bench, lost_bytes):
    path = bench(episodes=4).folder / "episodes.jsonl"
    content = path.read_bytes()
    path.write_bytes(content[: len(content) - lost_bytes])
    assert_whole(bench(episodes=4), 4)
    assert path.read_bytes().startswith(content[: content.index(b"\n")])


def test_episodes_that_the_server_spoilt_are_played_again(bench, serve):
    stub = serve(approves, fails(500), fails(500), approves)
    assert bench(stub, episodes=3).cell()["errors"] == 1
    assert_whole(bench(stub, episodes=3), 3)
    assert len(stub.chats) == 5


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("change", [{"seed": 1}, {"episodes": 3}, {"gate": "point"}, {"domain": "sre"}])
def test_other_settings_are_refused_and_nothing_is_touched(bench, change):
    before = files_in(bench().folder)
    run = bench(**change)
    assert (run.code, files_in(run.folder)) == (2, before)
    assert f"({next(iter(change))}" in run.err


def test_a_damaged_line_is_named_and_left(bench):
    path = bench(episodes=3).folder / "episodes.jsonl"
    path.write_bytes(damaged := b"?" + path.read_bytes())
    run = bench(episodes=3)
    assert (run.code, path.read_bytes()) == (2, damaged)
    assert "episodes.jsonl:1 " in run.err


def test_somebody_elses_files_are_not_overwritten(bench, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert bench(out=tmp_path).code == 2
    assert files_in(tmp_path) == {"report.html": b"mine"}


def test_somebody_elses_database_is_no_cache(bench, serve, tmp_path):
    with closing(sqlite3.connect(tmp_path / "app.db")) as database:
        database.execute("CREATE TABLE users (name)")
    before = (tmp_path / "app.db").read_bytes()
    assert bench(serve(), cache=tmp_path / "app.db").code == 2
    assert (tmp_path / "app.db").read_bytes() == before


def test_a_newer_format_is_refused(bench):
    path = bench().folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    assert "Upgrade cage-agents" in bench().err


def test_two_runs_cannot_write_to_one_folder(bench):
    with closing(sqlite3.connect(bench().folder / ".lock")) as other_run:
        other_run.execute("BEGIN EXCLUSIVE")
        assert "Another run is writing" in bench().err
