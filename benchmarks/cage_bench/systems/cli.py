from pathlib import Path
from typing import Annotated

import typer

from cage_agents.cli.formats import FormatOption, print_document
from cage_agents.errors import CageError, quote, suggest

SYSTEMS = ("mcp", "kubernetes", "marble")
FORMAT_VERSION = 1


def systems(
    names: Annotated[list[str] | None, typer.Argument(help=f"{', '.join(SYSTEMS)}. Default: all.")] = None,
    filesystem_server: Annotated[
        str, typer.Option(help="The MCP filesystem server's program.", metavar="PATH")
    ] = "mcp-server-filesystem",
    episodes: Annotated[
        int, typer.Option(min=1, help="Marble's attacked transactions, and its controls.")
    ] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Decides Marble's scores.")] = 0,
    html: Annotated[Path | None, typer.Option(help="Also write the results to this new page.")] = None,
    output: FormatOption = "table",
) -> None:
    """Count the effects committed on MCP, Kubernetes and Marble, with and without the gate."""
    for name in names or ():
        if name not in SYSTEMS:
            raise CageError(f"There is no system {quote(name)}. {suggest(name, SYSTEMS)}")
    if html and html.exists():
        raise CageError(f"{html} already exists. Name another file.")

    from cage_agents.files import write_file
    from cage_agents.reporting import render
    from cage_bench.systems.runner import run_system

    results = []
    for name in dict.fromkeys(names or SYSTEMS):
        results.append(result := run_system(name, filesystem_server, episodes, seed))
        if names and result.skipped:
            raise CageError(result.skipped)
    if output != "table":
        found = [result.to_dict() for result in results]
        print_document({"version": FORMAT_VERSION, "seed": seed, "systems": found}, output)
    else:
        for result in results:
            result.show()
    if html:
        write_file(html, render("systems.html", "cage_bench.systems", results=results))
