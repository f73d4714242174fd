"""The income ceilings of one OpenFisca installation."""

import subprocess
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from cage_agents.errors import CageError, quote

_TIMEOUT_SECONDS = 300

Euros = Annotated[Decimal, Field(ge=0, lt=10**9, decimal_places=2)]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9.+_-]{0,40}$")]


class Zone(BaseModel):
    by_size: Annotated[list[Euros], Field(min_length=1)]
    per_further_person: Euros

    def ceiling(self, persons: int) -> Decimal:
        listed = min(persons, len(self.by_size))
        return self.by_size[listed - 1] + (persons - listed) * self.per_further_person


class Parameters(BaseModel):
    version: Label
    zones: Annotated[dict[Label, Zone], Field(min_length=1)]


def read_parameters(python: str, month: str) -> Parameters:
    command = [python, str(Path(__file__).with_name("probe.py")), f"{month}-01"]
    try:
        ran = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False
        )
    except OSError as error:
        raise CageError(
            f"Cannot run {python}: {error.strerror}. Give --python an interpreter's path."
        ) from None
    except subprocess.TimeoutExpired:
        raise CageError(
            f"OpenFisca gave no answer in {_TIMEOUT_SECONDS} s. Check its installation."
        ) from None
    if ran.returncode != 0:
        problem = _last_line(ran.stderr)
        if "No module named 'openfisca_france'" in problem:
            raise CageError(
                f"{python} has no openfisca-france. Install it in an environment of its own "
                "(python -m venv fisca && fisca/bin/pip install openfisca-france), "
                "and pass --python fisca/bin/python."
            )
        raise CageError(
            f"OpenFisca gave no Bail Réel Solidaire ceilings for {month}: {quote(problem, 300)}. "
            "Choose a later --month, or upgrade openfisca-france."
        )
    try:
        return Parameters.model_validate_json(answer := _last_line(ran.stdout))
    except ValidationError:
        raise CageError(f"{python} printed {quote(answer)}, which are no ceilings. Check --python.") from None


def _last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2]
