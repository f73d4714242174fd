from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from cage_agents.cli.formats import FormatOption, print_document
from cage_agents.cli.output import console, printable, progress, table, to_json
from cage_agents.errors import CageError, quote, suggest
from cage_bench.studies import STUDIES

_FILES = ("studies.json", "studies.html")


def study(
    names: Annotated[
        list[str] | None, typer.Argument(help="Studies to run, or all. With none, they are listed.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="A folder with any of nab/, credit/ and ieee-cis/.", metavar="DIR")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small samples: seconds, not minutes.")] = False,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Decides every random draw.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="Write studies.json and studies.html here.", metavar="DIR")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the files of an earlier run.")] = False,
    output: FormatOption = "table",
) -> None:
    """Rerun the paper's studies, and set our figures beside its own."""
    if not names:
        if output != "table":
            print_document(STUDIES, output)
        else:
            console().print(table(None, ("study", "what it measures"), STUDIES.items()))
        return
    _check(names, data, None if force else out)

    from cage_agents.files import write_file
    from cage_bench.studies.lab import Lab
    from cage_bench.studies.runner import page, run_study, summary

    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    results = []
    with TemporaryDirectory() as scratch:
        lab = Lab(Path(scratch), seed, quick, data)
        for name in STUDIES if "all" in names else dict.fromkeys(names):
            with progress() as bar:
                bar.add_task(name, total=None)
                results.append(result := run_study(name, lab))
            if result.skipped and names == [name]:
                raise CageError(result.skipped)
            if output == "table":
                result.show()
    document = summary(results, lab)
    if output != "table":
        print_document(document, output)
    if out is not None:
        contents = to_json(document, indent=2) + "\n", page(results, lab)
        for name, content in zip(_FILES, contents, strict=True):
            write_file(out / name, content, overwrite=force)
        console(stderr=True).print(printable(f"Wrote {out / _FILES[0]} and {out / _FILES[1]}."))


def _check(names: list[str], data: Path | None, out: Path | None) -> None:
    """Find what is wrong before minutes are spent."""
    for name in names:
        if name != "all" and name not in STUDIES:
            raise CageError(f"There is no study {quote(name)}. {suggest(name, STUDIES)}")
    if data is not None and not any((data / name).is_dir() for name in ("nab", "credit", "ieee-cis")):
        raise CageError(f"{data} holds none of nab/, credit/ and ieee-cis/. Give the folder above them.")
    for path in [out / name for name in _FILES] if out else []:
        if path.exists():
            raise CageError(f"{path} already exists. Name another folder, or replace it with --force.")
