"""The `drift-gym` command. Heavy imports wait for the command that needs them."""

import io
import itertools
import json
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drift_gym
from drift_gym.bench.plan.options import Options, merged, parse_value, split_pair, with_option
from drift_gym.core.checks import choice, known_keys
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.data.bundled import DEMO_OPTIONS, bundled

if TYPE_CHECKING:
    from drift_gym.bench.plan.experiment import Experiment

_DEFAULT_AGENTS = ["tracker", "sw-ucb", "bob", "bob,tuning=practical", "ucb", "eps-greedy"]
_REGRET = "Lower regret is better. Report, curves and plots"
_FAILED, _MISTAKE, _INTERRUPTED = 1, 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(drift_gym.__version__, prog_name="drift-gym")
def cli() -> None:
    """Compare bandit agents on problems that drift."""


_OPTIONS = {
    "agent": click.option(
        "--agent",
        "agents",
        multiple=True,
        metavar="NAME[,KEY=VALUE...]",
        help="An agent from `drift-gym list`, or yours as module:Class. Repeatable.",
    ),
    "set": click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other argument, such as n_arms=5 or drift.changes=5. Repeatable.",
    ),
    "data": click.option(
        "--data", multiple=True, metavar="FILE", help="A table to fit the drift to. Repeatable."
    ),
    "column": click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="The table's column for a role. Repeatable.",
    ),
    "goal": click.option(
        "--goal", metavar="min|max", help="With a table: min if less is better, as for costs."
    ),
    "delay": click.option(
        "--delay", type=int, metavar="N", help="Tell agents rewards N rounds late."
    ),
    "batch": click.option("--batch", type=int, metavar="N", help="Tell them only every N rounds."),
    "seeds": click.option("--seeds", type=int, metavar="N", help="Use the seeds 0 to N-1."),
    "jobs": click.option(
        "--jobs", type=int, metavar="N", help="Processes to use [default: all cores]."
    ),
    "scheduler": click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    "out": click.option(
        "--out", type=Path, metavar="DIR", help="The result folder [default: under results/]."
    ),
    "keep": click.option(
        "--keep-actions", is_flag=True, help="Store each round's action and regret too."
    ),
    "json": click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text."),
}


def _options(*names: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    def decorate(command: Callable[..., int]) -> Callable[..., int]:
        for name in reversed(names):
            command = _OPTIONS[name](command)
        return command

    return decorate


@cli.command("list")
def list_all() -> None:
    """Show environments, agents and their options."""
    from drift_gym.bench.catalogue import catalogue

    click.echo(catalogue())


@cli.command()
@click.argument("env_id", required=False)
@_options(*_OPTIONS)
def compare(env_id: str | None, agents: tuple[str, ...], seeds: int | None, **given: Any) -> int:
    """Compare agents on one environment.

    With no arguments: 10 airlines' on-time rates in New York, by week of 2013.
    """
    from drift_gym.bench.plan.entrants import parse_entrants
    from drift_gym.bench.plan.experiment import Experiment
    from drift_gym.bench.plan.scenario import make_scenario

    if env_id and Path(env_id).is_file():
        raise ValueError(f"{env_id} is a file, not an environment's id; give it as --data {env_id}")
    overrides = _overrides(given)
    options = DEMO_OPTIONS if env_id is None and not {"data", "drift"} & overrides.keys() else {}
    for key, value in overrides.items():
        options = with_option(options, key, value)
    late = timing(**AT_ONCE._asdict() | _late(given))
    scenario = make_scenario(
        env_id or "DriftingArmed-v0", options, 10 if seeds is None else seeds, late=late
    )
    defaults = _DEFAULT_AGENTS + ["moving-window"] * (
        len(scenario.testbed.problem.prices or ()) > 2
    )
    defaults += ["win-stay"] * (scenario.testbed.problem.family == "contextual")
    scenario.enter(parse_entrants(agents or defaults))
    if table := bundled(options.get("data")):
        _notes().insert(0, table.about)
    folder = f"{scenario.name}-{_tag(scenario.options | _late(given))}"
    return _run(Experiment(scenario.name, [scenario]), folder, given)


@cli.command()
@click.argument("experiment")
@click.option("--worlds", metavar="N-M", help="Of wild's numbered worlds: 17, or 1000-1159.")
@click.option("--only", multiple=True, metavar="NAME", help="A scenario, or a pattern with *.")
@click.option("--family", multiple=True, metavar="NAME", help="Only scenarios of this family.")
@click.option("--only-agent", "only_agents", multiple=True, metavar="LABEL", help="Or a pattern.")
@_options(*_OPTIONS)
def run(experiment: str, agents: tuple[str, ...], seeds: int | None, **given: Any) -> int:
    """Run a TOML file, or a built-in experiment.

    Those are wild, real, suite, field, published, paper and auto-loan.
    --agent adds to its agents; the other options apply to every scenario.
    """
    from drift_gym.bench.plan.experiment import load_experiment

    overrides = _overrides(given)
    keys = "worlds", "only", "family", "only_agents"
    part = {key: given[key] for key in keys if given[key] not in (None, ())}
    plan = load_experiment(experiment, seeds, agents, overrides, _late(given), **part)
    overrides |= _late(given) | part
    return _run(plan, f"{plan.name}-{_tag(overrides)}" if overrides else plan.name, given)


@cli.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--period", metavar="P", help="hour, day, week, month, quarter, year, or N rows.")
@click.option("--updates", type=int, metavar="N", help="Set new weights N times a period [1].")
@click.option("--delay", type=int, metavar="N", help="Rewards come N periods late [0].")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows.")
@_options("column", "goal", "set", "seeds", "out", "json")
def advise(files: tuple[str, ...], **given: Any) -> int:
    """Say whether a log's arms differ and drift, and what to deploy.

    The roles are arm, reward, count, time, user and segment. Their usual names are recognised, and
    ROLE=none switches one off. With no file: 10 airlines' on-time rates in New York.
    """
    from drift_gym.bench.advice.question import Question, command

    own = ["period", "updates", "delay"]
    options = _arguments("advise", given, [*own, "n_arms", "arms", "goal"])
    options |= {key: parse_value(str(given[key])) for key in own if given[key] is not None}
    if given["where"]:
        options["where"] = dict(split_pair(text, "--where") for text in given["where"])
    while True:
        try:
            advice = drift_gym.advise(_one_or_all(files), **options)
            break
        except Question as question:
            commands = question.text(lambda choice: command(files, merged(options, choice), given))
            click.echo(commands, err=True)
            if not (question.choices and sys.stdin.isatty() and sys.stderr.isatty()):
                return _MISTAKE
            number = click.prompt("Number", type=click.IntRange(1, len(question.choices)), err=True)
            options.update(merged(options, question.choices[number - 1][1]))
    name = Path(files[0]).stem if files else "flights"
    out = _folder(given, f"advice-{name}-{_tag(options | {'data': list(files)})}")
    advice.save(out)
    shown = {key: getattr(advice, key) for key in ("verdict", "agent", "weights", "notes")}
    summary = {"format": 1, "folder": str(out), **shown, "text": str(advice)}
    click.echo(json.dumps(summary, indent=2) if given["as_json"] else f"{advice}\n")
    _notes()[:] = advice.notes
    _show_notes()
    click.echo(f"Report, plots and code: {out / 'report.html'}", err=True)
    return 0


@cli.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--uniform", is_flag=True, help="The log's arms were chosen uniformly at random.")
@_options(*(name for name in _OPTIONS if name not in ("data", "keep")))
def replay(files: tuple[str, ...], agents: tuple[str, ...], uniform: bool, **given: Any) -> int:
    """Estimate what agents would have earned on logged decisions.

    FILE is a table with the roles time, arm, reward and propensity, the log or the store of an
    agents.Live, or Vowpal Wabbit's --cb lines. --set features=a,b names a table's context columns.
    """
    from drift_gym.bench.api import REPLAYED, plan_replay

    options = _arguments("replay", given, ["features", "share", "goal"])
    late, log = timing(**AT_ONCE._asdict() | _late(given)), _one_or_all(files) or ""
    plan = plan_replay(log, agents or REPLAYED, late, uniform, **options)
    tag = _tag(plan.scenarios[0].options | _late(given))
    name = "store" if "://" in files[0] else Path(files[0]).stem
    return _run(plan, f"replay-{name}-{tag}", given, "Report")


@cli.command()
@click.argument("experiment")
def show(experiment: str) -> None:
    """Print a built-in experiment, to copy and edit."""
    from drift_gym.bench.plan.experiment import BUILT_IN

    click.echo(BUILT_IN[choice("experiment", experiment, BUILT_IN)].read_text("utf-8"), nl=False)


@cli.command("compile")
def compile_live() -> None:
    """Compile all that an agents.Live can need, such as into an image."""
    from drift_gym.bench.plan.registry import find_agent
    from drift_gym.core import cache
    from drift_gym.core.problem import REWARDS

    for rewards, features in itertools.product(REWARDS, ([], ["x"])):
        live = find_agent("agents:Live")(["a", "b"], rewards=rewards, features=features)
        live.reward(live.choose().id, 1)
        live.observe({"a": (1, 2)})
        live.weights()
    _show_notes()
    click.echo(f"Compiled into {cache.folder()}")


def _overrides(given: Options) -> Options:
    overrides: Options = {}
    pairs = [(k, parse_value(v)) for k, v in (split_pair(t, "--set") for t in given["settings"])]
    pairs += [(f"columns.{k}", v) for k, v in (split_pair(t, "--column") for t in given["columns"])]
    pairs += [("goal", given["goal"])] if given.get("goal") else []
    for key, value in pairs:
        if overrides.setdefault(key, value) != value:
            raise ValueError(f"{key} is given twice; write a list as {key}=[a,b]")
    return overrides | ({"data": _one_or_all(given["data"])} if given.get("data") else {})


def _one_or_all(files: tuple[str, ...]) -> str | list[str] | None:
    return list(files) if len(files) > 1 else next(iter(files), None)


def _arguments(command: str, given: Options, allowed: list[str]) -> Options:
    """For a function of the API: what --set, --column and --seeds give."""
    options: Options = {} if given["seeds"] is None else {"seeds": given["seeds"]}
    for key, value in _overrides(given).items():
        options = with_option(options, key, value)
    known_keys(command, options, [*allowed, "columns", "read", "seeds"])
    return options


def _folder(given: Options, name: str) -> Path:
    return given["out"] or Path("results", re.sub(r"[^\w-]+", "-", name).strip("-")[-80:] or "run")


def _late(given: Options) -> Options:
    return {key: given[key] for key in AT_ONCE._fields if given[key] is not None}


def _notes() -> list[str]:
    """Warnings wait here until the work starts, so that a mistake is the only line shown."""
    return click.get_current_context().obj


def _show_notes() -> None:
    for note in dict.fromkeys(_notes()):
        click.echo(f"note: {note}", err=True)
    _notes().clear()


def _announce_start() -> None:
    """Compiling is silent, which looks like a hang to someone who is watching."""
    from drift_gym.core import cache

    _show_notes()
    if sys.stderr.isatty() and not (cache.holds("_play") or cache.holds("_replay")):
        click.echo("Agents compile on their first run, which takes up to a minute.", err=True)


def _tag(options: Options) -> str:
    """Gives each choice of settings its own default folder."""
    from drift_gym.bench.run.identity import describe, digest

    return digest([drift_gym.__version__, describe(options)])[:8]


def _run(experiment: "Experiment", name: str, given: Options, pointer: str = _REGRET) -> int:
    from drift_gym.bench.report.results import AgentError
    from drift_gym.bench.run import runner

    out = _folder(given, name)
    errors: list[object] = []
    try:
        results = runner.run(
            experiment,
            given["jobs"],
            given["scheduler"],
            out,
            keep_actions=given.get("keep_actions", False),
            on_start=_announce_start,
            on_stale_report=errors.append,
        )
    except AgentError as error:
        results = error.results
        errors.append(error)
    _show_notes()
    if given["as_json"]:
        rows = json.loads(results.summary().to_json(orient="records", double_precision=15))
        click.echo(json.dumps({"format": 1, "folder": str(out), "results": rows}, indent=2))
    else:
        click.echo(results)
    click.echo(f"{pointer}: {out / 'report.html'}", err=True)
    for problem in errors:
        click.echo(f"error: {problem}", err=True)
    return _FAILED if errors else 0


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake is one line and status 2; a failed agent or a full disk is status 1."""

    def stop(status: int, message: object) -> None:
        click.echo(f"error: {' '.join(str(message).split())}", err=True)
        sys.exit(status)

    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack θ, or a user's letters
        sys.stdout.reconfigure(errors="replace")
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: notes.extend(
            getattr(message, "notes", None) or [str(message)]
        )
        try:
            sys.exit(cli.main(arguments, "drift-gym", standalone_mode=False, obj=notes) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
        except click.NoSuchOption as error:
            stop(_MISTAKE, f"{error.format_message()} Environment arguments go in --set KEY=VALUE.")
        except click.ClickException as error:
            stop(_MISTAKE, error.format_message())
        except (
            TypeError,
            ValueError,
            FileExistsError,
            NotADirectoryError,
            PermissionError,
        ) as error:
            stop(_MISTAKE, error)
        except (OSError, MemoryError) as error:
            stop(
                _FAILED,
                f"{error or 'out of memory'}; finished runs are kept, and the same command resumes",
            )
        except click.Abort as error:
            if isinstance(error.__cause__, EOFError):  # click takes it for the end of a prompt
                stop(_FAILED, f"a file ended too early: {error.__cause__}")
            stop(_INTERRUPTED, "interrupted; finished runs are kept, and the same command resumes")
