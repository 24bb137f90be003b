"""The commands that read a user's log: `advise` and `replay`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

import drift_gym
from drift_gym.bench.plan.options import merged, parse_value, split_pair
from drift_gym.cli.options import OPTIONS, arguments_from, one_or_all, timing_from, with_options
from drift_gym.cli.output import (
    MISTAKE,
    pending_notes,
    result_folder,
    run_and_report,
    settings_tag,
    show_notes,
)
from drift_gym.core.timing import AT_ONCE, timing


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--period", metavar="P", help="hour, day, week, month, quarter, year, or N rows.")
@click.option("--updates", type=int, metavar="N", help="Set new weights N times a period [1].")
@click.option("--delay", type=int, metavar="N", help="Rewards come N periods late [0].")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows.")
@with_options("column", "goal", "set", "seeds", "out", "json")
def advise(files: tuple[str, ...], **given: Any) -> int:
    """Say whether a log's arms differ and drift, and what to deploy.

    The roles are arm, reward, count, time, user and segment. Their usual names are recognised, and
    ROLE=none switches one off. With no file: 10 airlines' on-time rates in New York.
    """
    from drift_gym.advice.answer import ON_VERDICT
    from drift_gym.advice.question import Question, command

    own = ["period", "updates", "delay"]
    options = arguments_from("advise", given, [*own, "n_arms", "arms", "goal"])
    options |= {key: parse_value(str(given[key])) for key in own if given[key] is not None}
    if given["where"]:
        options["where"] = dict(split_pair(text, "--where") for text in given["where"])
    told = ON_VERDICT.set(lambda found: click.echo(f"Verdict: {found}. Simulating...", err=True))
    click.get_current_context().call_on_close(lambda: ON_VERDICT.reset(told))
    while True:
        try:
            advice = drift_gym.advise(one_or_all(files), **options)
            break
        except Question as question:
            commands = question.text(lambda choice: command(files, merged(options, choice), given))
            click.echo(commands, err=True)
            if not (question.choices and sys.stdin.isatty() and sys.stderr.isatty()):
                return MISTAKE
            number = click.prompt("Number", type=click.IntRange(1, len(question.choices)), err=True)
            options.update(merged(options, question.choices[number - 1][1]))
    name = Path(files[0]).stem if files else "flights"
    out = result_folder(given, f"advice-{name}-{settings_tag(options | {'data': list(files)})}")
    advice.save(out)
    shown = {key: getattr(advice, key) for key in ("verdict", "agent", "weights", "notes")}
    summary = {"format": 1, "folder": str(out), **shown, "text": str(advice)}
    click.echo(json.dumps(summary, indent=2) if given["as_json"] else f"{advice}\n")
    pending_notes()[:] = advice.notes
    show_notes()
    click.echo(f"Report, plots and code: {out / 'report.html'}", err=True)
    return 0


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--uniform", is_flag=True, help="The log's arms were chosen uniformly at random.")
@with_options(*(name for name in OPTIONS if name not in ("data", "keep")))
def replay(files: tuple[str, ...], agents: tuple[str, ...], uniform: bool, **given: Any) -> int:
    """Estimate what agents would have earned on logged decisions.

    FILE is a table with the roles time, arm, reward and propensity, the log or the store of an
    agents.Live, or Vowpal Wabbit's --cb lines. --set features=a,b names a table's context columns.
    """
    from drift_gym.bench.api import REPLAYED, plan_replay

    options = arguments_from("replay", given, ["features", "share", "goal"])
    late, log = timing(**AT_ONCE._asdict() | timing_from(given)), one_or_all(files) or ""
    plan = plan_replay(log, agents or REPLAYED, late, uniform, **options)
    tag = settings_tag(plan.scenarios[0].options | timing_from(given))
    name = "store" if "://" in files[0] else Path(files[0]).stem
    return run_and_report(plan, f"replay-{name}-{tag}", given, "Report")
