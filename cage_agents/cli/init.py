"""`cage init`: a gate file to start from."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from cage_agents.cli.output import printable
from cage_agents.files import write_file


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or its folder.")] = Path("gate.yaml"),
) -> None:
    """Write a commented gate file to start from. It never overwrites a file."""
    if path.is_dir():
        path /= "gate.yaml"
    write_file(path, files(__package__).joinpath("starter.yaml").read_bytes())
    name = printable(shlex.quote(str(path)))
    print(f"Wrote {name}. Put your own tools, fields and policy in it, and then run: cage lint {name}")
