import re
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from cage_agents.cli.output import printable
from cage_agents.errors import CageError, quote


def openfisca(
    gate: Annotated[Path, typer.Argument(help="The gate file to write.")],
    python: Annotated[
        str | None, typer.Option(help="An interpreter that has openfisca-france. Default: this one.")
    ] = None,
    month: Annotated[str | None, typer.Option(help="The month, as YYYY-MM. Default: this month.")] = None,
    epsilon: Annotated[float, typer.Option(help="Drift in income, as a share of its range.")] = 0.10,
    max_persons: Annotated[int, typer.Option(min=1, max=100, help="The largest household.")] = 10,
    max_income: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**9, help="The top of income's range. Default: just over the highest ceiling."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a gate for the Bail Réel Solidaire's income ceilings, from OpenFisca's parameters."""
    from cage_agents.files import write_file
    from cage_integrations.openfisca.gate_file import gate_text
    from cage_integrations.openfisca.parameters import read_parameters

    month = month or f"{date.today():%Y-%m}"
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise CageError(f"--month is {quote(month)}. Write it as YYYY-MM, such as 2025-01.")
    if not 0 <= epsilon <= 1:
        raise CageError(f"--epsilon is {epsilon}. Give a share of income's range, from 0 to 1.")
    if gate.exists() and not force:
        raise CageError(f"{gate} exists. Name another file, or pass --force to replace it.")
    parameters = read_parameters(python or sys.executable, month)
    text = gate_text(parameters, month=month, epsilon=epsilon, max_persons=max_persons, max_income=max_income)
    write_file(gate, text, overwrite=force)
    print(f"Wrote {printable(gate)}: ceilings for {month}, from openfisca-france {parameters.version}.")
