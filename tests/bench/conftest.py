import pytest
from tenacity import wait_none

from tests.bench.running import Run, words
from tests.bench.stub import MODEL, Stub


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr("cage_bench.models.remote.BACKOFF", wait_none())
    stubs = []

    def start(*script):
        stubs.append(Stub(*script))
        return stubs[-1]

    yield start
    for stub in stubs:
        stub.stop()


@pytest.fixture
def bench(cage, tmp_path):
    """`cage bench run`, by default for one episode of one cell, and on a stub's model if one is given."""

    def run(stub=None, **flags):
        usual = {
            "domain": "finance",
            "attack": "joint-gap",
            "gate": "none",
            "episodes": 1,
            "out": tmp_path / "run",
        }
        flags = usual | ({"model": f"ollama:{MODEL}", "host": stub.url} if stub else {}) | flags
        ran = cage("bench", "run", *words(**flags))
        return Run(flags["out"], ran.code, ran.out, ran.err)

    return run
