"""What the commands print and write: notes, tables, result folders and exit statuses."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

import drift_gym
from drift_gym.bench.plan.options import Options

if TYPE_CHECKING:
    from drift_gym.bench.plan.experiment import Experiment

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130
_REGRET = "Lower regret is better. Report, curves and plots"


def result_folder(given: Options, name: str) -> Path:
    return given["out"] or Path("results", re.sub(r"[^\w-]+", "-", name).strip("-")[-80:] or "run")


def pending_notes() -> list[str]:
    """Warnings are held until the work starts, so that a usage error is printed on its own."""
    return click.get_current_context().obj


def show_notes() -> None:
    for note in dict.fromkeys(pending_notes()):
        click.echo(f"note: {note}", err=True)
    pending_notes().clear()


def settings_tag(options: Options) -> str:
    """A short hash of the settings, so that different settings get different default folders."""
    from drift_gym.bench.run.identity import describe, digest

    return digest([drift_gym.__version__, describe(options)])[:8]


def run_and_report(
    experiment: "Experiment", name: str, given: Options, pointer: str = _REGRET
) -> int:
    from drift_gym.bench.report.results import AgentError
    from drift_gym.bench.run import runner

    out = result_folder(given, name)
    errors: list[object] = []
    for flag in ("keep_actions", "explain", "fresh"):
        if given.get(flag):
            setattr(experiment, flag, True)
    try:
        results = runner.run(
            experiment,
            given["jobs"],
            given["scheduler"],
            out,
            on_start=show_notes,
            on_stale_report=errors.append,
        )
    except AgentError as error:
        results = error.results
        errors.append(error)
    show_notes()
    if given["as_json"]:
        rows = json.loads(results.summary().to_json(orient="records", double_precision=15))
        click.echo(json.dumps({"format": 1, "folder": str(out), "results": rows}, indent=2))
    else:
        click.echo(results)
    click.echo(f"{pointer}: {out / 'report.html'}", err=True)
    for problem in errors:
        click.echo(f"error: {problem}", err=True)
    return FAILED if errors else 0
