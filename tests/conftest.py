import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from cage_agents.cli import main

# No test may reach a default Ollama, cluster or tracing address through the developer's environment.
for name in list(os.environ):
    if name.startswith(("LANGSMITH_", "LANGCHAIN_", "OLLAMA_", "OPENAI_", "OTEL_", "KUBECONFIG")):
        del os.environ[name]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@dataclass
class Ran:
    code: int
    out: str
    err: str


@pytest.fixture
def cage(capsys):
    """Run the command line in this process."""

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_info:
            main([str(word) for word in words])
        return Ran(exit_info.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def shared_data():
    """The folder with nab/ and credit/, which the project does not ship."""
    folder = Path(os.environ.get("CAGE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set CAGE_DATA to a folder with nab/ and credit/")
    return folder
