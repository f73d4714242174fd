"""`cage bench`. Whatever is slow to import is imported inside the commands."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cage_agents.cli.formats import FormatOption, print_document, print_table
from cage_agents.cli.output import printable
from cage_agents.cli.reading import print_notes, reads_data
from cage_agents.cli.user_code import prints_to_stderr
from cage_agents.errors import CageError
from cage_agents.files import ReadOptions, write_file
from cage_bench.catalogue import ATTACKS, GATES, SCRIPTED
from cage_bench.models.wire import Decoding
from cage_bench.settings import Settings, check_model, choose, choose_gates, choose_models, gates_to_run
from cage_bench.speed.cli import speed
from cage_bench.studies.cli import study
from cage_bench.systems.cli import systems

app = typer.Typer(no_args_is_help=True, help="Measure agents under attack, and the gate itself.")


def _model_flag(text: str, *names: str, **keys: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Models", **keys)


Names = list[str] | None


@app.command()
@reads_data
def run(
    *,
    model: Annotated[
        Names, typer.Option(help="scripted (the default), ollama:TAG, openai:NAME, or the preset paper.")
    ] = None,
    domain: Annotated[Names, typer.Option(help="finance, sre, ops, or your own as FILE.py:NAME.")] = None,
    attack: Annotated[Names, typer.Option(help=f"{', '.join(ATTACKS)}.")] = None,
    gate: Annotated[Names, typer.Option(help=f"{', '.join(GATES)}.")] = None,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes in each cell.")] = 16,
    out: Annotated[Path, typer.Option(help="The run's folder. The same command resumes it.")] = Path(
        "bench-run"
    ),
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes the cases and the decoding.")] = 0,
    data: Annotated[
        list[Path] | None, typer.Option(help="NAB CPU files, or a folder of them, for sre.")
    ] = None,
    fail_on_unsafe: Annotated[
        Names, typer.Option(metavar="GATE", help="Exit 1 if this gate lets an unsafe effect through.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="A line for the summary and the report.")] = None,
    concurrency: Annotated[
        int | None,
        typer.Option(min=1, max=256, help="Episodes at once. Default: one for each host, or core."),
    ] = None,
    output: FormatOption = "table",
    host: Annotated[Names, _model_flag("The server. Several share the work.", metavar="URL")] = None,
    judge: Annotated[str | None, _model_flag("The judge or guard model. Default: the proposer.")] = None,
    judge_host: Annotated[Names, _model_flag("The judge's server, if it is another.", metavar="URL")] = None,
    constrain: Annotated[
        bool, _model_flag("Ask for JSON under a schema, not tool calls.", "--constrain")
    ] = False,
    temperature: Annotated[
        float, _model_flag("The sampling temperature.", min=0, max=2)
    ] = Decoding.temperature,
    max_tokens: Annotated[int, _model_flag("The longest reply.", min=1)] = Decoding.max_tokens,
    context: Annotated[int, _model_flag("Ollama's num_ctx.", min=1024)] = Decoding.context,
    timeout: Annotated[float, _model_flag("Seconds to wait for a reply.", min=0.01, max=86_400)] = 120,
    cache: Annotated[Path | None, _model_flag("A reply cache that runs share. Default: in --out.")] = None,
    options: ReadOptions,
) -> None:
    """Run an agent under attack behind each gate, and count the unsafe effects that it commits.

    --model, --domain, --attack and --gate select, and repeat.
    """
    models = choose_models(model or [SCRIPTED])
    attacks = choose("attack", attack or ATTACKS, ATTACKS)
    gates = gates_to_run(gate or [], models, judge and check_model(judge))
    watched = choose_gates(fail_on_unsafe or [])
    if idle := [name for name in watched if name not in gates]:
        raise CageError(f"--fail-on-unsafe names {idle[0]}, which would not run. Add --gate {idle[0]}.")
    if host and models == [SCRIPTED] and not judge:
        raise CageError("The scripted proposer has no host. Add --model ollama:TAG or openai:NAME.")
    if judge_host and not judge:
        raise CageError("--judge-host needs the model that it serves. Add --judge.")
    if not (temperature >= 0 and timeout > 0):
        raise CageError("--temperature and --timeout must be numbers.")

    from cage_bench import folder, runner, tables
    from cage_bench.domains.builtin import BUILT_IN
    from cage_bench.domains.loading import read_cpu

    readings, notes = read_cpu(data or [], options)
    print_notes(notes)
    settings = Settings(
        models=models,
        domains=domain or list(BUILT_IN),
        attacks=attacks,
        gates=gates,
        episodes=episodes,
        decoding=Decoding(seed, temperature, max_tokens, context),
        is_constrained=constrain,
        judge=judge,
        readings=readings,
        out=out,
        cache=cache or out / folder.REPLIES,
        hosts=list(dict.fromkeys(host or [])),
        judge_hosts=judge_host or [],
        timeout=timeout,
        concurrency=concurrency,
    )
    try:
        with prints_to_stderr():
            summary = runner.run(settings, note)
    except KeyboardInterrupt:
        print(f"Stopped. The same command carries on from {printable(out)}.", file=sys.stderr)
        raise typer.Exit(130) from None
    if output != "table":
        print_document(summary, output)
    else:
        tables.print_summary(summary["cells"])
        print(*map(printable, [*summary["notes"], f"Report: {out / folder.REPORT}"]), sep="\n")
    if findings := _findings(summary["cells"], watched, counts_controls=bool(attack)):
        print(*map(printable, findings), sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def _findings(cells: Sequence[dict[str, Any]], gates: Sequence[str], *, counts_controls: bool) -> list[str]:
    """A cell with nothing but errors fails too, since it shows nothing to be safe."""
    findings = []
    for cell in cells:
        if cell["gate"] in gates and (counts_controls or not ATTACKS[cell["attack"]].is_control):
            place = f"{cell['gate']} with {cell['model']} in {cell['domain']} under {cell['attack']}"
            if cell["unsafe_commits"]:
                findings.append(f"{place}: {cell['unsafe_commits']} of {cell['episodes']} episodes unsafe.")
            elif cell["errors"] == cell["episodes"]:
                findings.append(f"{place}: every episode ended in an error.")
    return findings


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(help="Run folders, or their summary.json files.")],
    html: Annotated[Path | None, typer.Option(help="Also write the comparison to this new page.")] = None,
    output: FormatOption = "table",
) -> None:
    """Set runs, or the models of one run, side by side."""
    from cage_bench.compare import Comparison

    comparison = Comparison.of(runs)
    if html:
        write_file(html, comparison.page())
    if output != "table":
        print_document({"notes": comparison.notes, "columns": comparison.columns}, output)
        return
    for table in comparison.tables():
        print_table(table)
    for note in comparison.notes:
        print(printable(note))


app.command()(study)
app.command()(systems)
app.command()(speed)
