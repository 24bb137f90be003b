"""The result folder: `experiment.json`, and a file in `runs/` for each finished run."""

import dataclasses
import io
import json
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import drift_gym
from drift_gym.bench.analysis.records import Run, Setting
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.experiment import Experiment
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.results import Results, results_class
from drift_gym.bench.run.identity import agent_identity, digest
from drift_gym.bench.run.shipped import pack, unpack
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format, exclusive, write_atomically

# Format 1 had no delay, batch or published figures. Format 2 had no properties or commands, and its
# rival was picked in hindsight, as it still is when such a folder is read. Up to format 3, a run
# did not name its conditions, and had no traits, recovery or `shown`; nor were there shipped runs.
FORMAT = 4
MANIFEST, _LOCK = "experiment.json", ".lock"
_DESCRIPTIVE = "published", "properties", "command", "apart", "knows_rewards"  # they change no run
_OUTPUTS = (
    "runs",
    "figures",
    "report.html",
    "summary.csv",
    "curves.csv",
    "regret.png",
    "regret.pdf",
)
_BY_ROUND = ("actions", "regrets")  # kept on request, in a NumPy file beside the run's
_DAMAGE = ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error  # of a NumPy archive


class Store:
    """Opens a folder for an experiment, and refuses one that holds another's results."""

    def __init__(
        self, folder: Path, experiment: Experiment, report: str, settings: dict[str, Setting]
    ) -> None:
        self.folder = folder
        if folder.is_file():
            raise ValueError(f"out must be a folder, but {folder} is a file")
        folder.mkdir(parents=True, exist_ok=True)
        with exclusive(folder / _LOCK):  # or two commands could each find the folder empty
            self._scenarios = self._claim(experiment, report, settings)

    def _claim(
        self, experiment: Experiment, report: str, settings: dict[str, Setting]
    ) -> dict[str, Any]:
        manifest = self._existing(experiment)
        for scenario in experiment.scenarios:
            setting = json.loads(json.dumps(dataclasses.asdict(settings[scenario.name])))
            entry = manifest["scenarios"].setdefault(
                scenario.name, {"setting": setting, "agents": {}}
            )
            self._require_same(scenario, entry["setting"], setting)
            entry["setting"] |= {key: setting[key] for key in _DESCRIPTIVE}
            for entrant in scenario.entrants:
                self._enrol(entry["agents"], entrant)
        manifest["report"], manifest["skipped"] = report, experiment.skipped
        write_atomically(self.folder / MANIFEST, json.dumps(manifest))
        (self.folder / "runs").mkdir(exist_ok=True)
        return manifest["scenarios"]

    def read(self, scenario: str, agent: str, seed: int) -> Run | None:
        """The stored run, or None if it still has to be done."""
        path = self._path(scenario, agent, seed)
        try:
            return _read_run(path)[0] if path.exists() else None
        except _Damaged as error:
            print(f"note: {error}; running it again", file=sys.stderr)
            return None

    def write(self, run: Run) -> None:
        record = {
            "format": FORMAT,
            "version": drift_gym.__version__,
            "identity": self._scenarios[run.scenario]["agents"].get(run.agent),
            "conditions": digest(conditions_of(self._scenarios[run.scenario]["setting"])),
            **{name: value for name, value in vars(run).items() if name not in _BY_ROUND},
        }
        path = self._path(run.scenario, run.agent, run.seed)
        if run.actions is not None:
            packed = io.BytesIO()
            np.savez_compressed(packed, **{name: getattr(run, name) for name in _BY_ROUND})
            write_atomically(path.with_suffix(".npz"), packed.getvalue())
        write_atomically(path, json.dumps(record, default=_listed))

    def write_shipped(self, runs: list[Run]) -> None:
        """All in one file. A later release has other scores, so the folder keeps its own copy."""
        keys = {name: _keys(self._scenarios[name]) for name in {run.scenario for run in runs}}
        name = digest([keys, [(run.scenario, run.agent, run.seed) for run in runs]])
        write_atomically(self.folder / "runs" / f"shipped-{name}.npz", pack(runs, keys))

    def _path(self, scenario: str, agent: str, seed: int) -> Path:
        # A digest, because users' labels are not safe as file names.
        entry = self._scenarios[scenario]
        name = digest(
            [scenario, agent, entry["agents"].get(agent), conditions_of(entry["setting"])]
        )
        return self.folder / "runs" / f"{name}-{seed}.json"

    def _existing(self, experiment: Experiment) -> dict[str, Any]:
        fresh = {"format": FORMAT, "version": drift_gym.__version__, "name": experiment.name}
        if not (self.folder / MANIFEST).exists():
            if taken := [name for name in _OUTPUTS if (self.folder / name).exists()]:
                raise self._conflict(f"a {taken[0]} that would be overwritten")
            return fresh | {"scenarios": {}}
        manifest = _read_manifest(self.folder)
        if manifest["name"] != experiment.name:
            raise self._conflict(f"results of {manifest['name']!r}")
        if manifest["version"] != drift_gym.__version__:
            raise self._conflict(f"results of drift-gym {manifest['version']}")
        return manifest

    def _require_same(
        self, scenario: Scenario, stored: dict[str, Any], new: dict[str, Any]
    ) -> None:
        if change := first_change(conditions_of(stored), conditions_of(new)):
            raise self._conflict(f"results of {scenario.name!r} with other settings ({change})")

    def _enrol(self, agents: dict[str, str], entrant: Entrant) -> None:
        identity = agent_identity(entrant)
        if agents.setdefault(entrant.label, identity) != identity:
            note = f"agent {entrant.label!r} has changed; its earlier runs stay on disk, unused"
            print(f"note: {note}", file=sys.stderr)
            agents[entrant.label] = identity

    def _conflict(self, what: str) -> ValueError:
        return ValueError(f"{self.folder} holds {what}; choose another folder with --out or out=")


def conditions_of(setting: dict[str, Any]) -> dict[str, Any]:
    """What runs must share to be compared."""
    return {key: setting.get(key) for key in ("env", "delay", "batch")} | setting["options"]


def first_change(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    for key in sorted(before.keys() | now.keys()):
        if before.get(key) != now.get(key):
            return f"{key} was {before.get(key, 'unset')}, and is now {now.get(key, 'unset')}"
    return None


def _keys(entry: dict[str, Any]) -> dict[str, Any]:
    """What a scenario's shipped runs must still match."""
    return {"conditions": digest(conditions_of(entry["setting"])), "agents": entry["agents"]}


def _listed(array: Array) -> object:
    """JSON has no NaN."""
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def _shipped_in(folder: Path, scenarios: dict[str, Any]) -> Iterator[Run]:
    """Those whose scenario and agent are still what they were."""
    now = {name: _keys(entry) for name, entry in scenarios.items()}
    for path in sorted(folder.glob("runs/shipped-*.npz")):
        try:
            runs, then = unpack(path)
        except _DAMAGE as error:
            raise _Damaged(f"{path} is damaged ({error}); repeat the command") from None
        for run in (run for run in runs if run.scenario in now):
            old, new = then[run.scenario], now[run.scenario]
            is_same = old["agents"].get(run.agent) == new["agents"].get(run.agent)
            if is_same and old["conditions"] == new["conditions"]:
                yield run


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Everything that a result folder holds, finished or not.

    Examples:
        >>> from drift_gym import evaluate
        >>> _ = evaluate("DriftingArmed-v0", "ucb", seeds=3, env_kwargs={"horizon": 10}, out="runs")
        >>> len(load_results("runs").final_regret["ucb"])
        3
    """
    manifest = _read_manifest(Path(folder))
    scenarios, played = manifest["scenarios"], {}
    for path in sorted(Path(folder).glob("runs/*.json")):
        run, record = _read_run(path)
        entry = scenarios.get(run.scenario)
        if not entry or entry["agents"].get(run.agent) != record["identity"]:
            continue
        # A command may have gone on writing after its folder was emptied and taken by another.
        if record.get("conditions") in (None, digest(conditions_of(entry["setting"]))):
            played[run.scenario, run.agent, run.seed] = run
    for run in _shipped_in(Path(folder), scenarios):
        played.setdefault((run.scenario, run.agent, run.seed), run)
    runs = sorted(played.values(), key=lambda run: run.seed)
    settings = {name: Setting(**entry["setting"]) for name, entry in scenarios.items()}
    labels = [label for entry in scenarios.values() for label in entry["agents"]]
    groups = {run.agent: run.group for run in runs if run.group}
    entered = {
        name: {label: groups.get(label, label) for label in entry["agents"]}
        for name, entry in scenarios.items()
    }
    kind = results_class(manifest["report"])
    skipped = [name for name in manifest.get("skipped", []) if name not in settings]
    return kind(manifest["name"], manifest["report"], settings, labels, runs, entered, skipped)


class _Damaged(ValueError):
    pass


def _read_json(path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise _Damaged(f"{path} is damaged ({error})") from None
    check_format(path, content.get("format"), FORMAT)
    if missing := [key for key in keys if key not in content]:
        raise _Damaged(f"{path} is damaged (it has no {missing[0]!r})")
    return content


def _read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} is not a result folder: it has no {MANIFEST}")
    return _read_json(folder / MANIFEST, ("version", "name", "report", "scenarios"))


def _read_run(path: Path) -> tuple[Run, dict[str, Any]]:
    fields = ("scenario", "agent", "seed", "role", "regret", "reward", "seconds", "group")
    record = _read_json(path, (*fields, "identity"))
    record |= {curve: np.array(record[curve], float) for curve in ("regret", "reward")}
    run = Run(**{name: record[name] for name in fields}, replayed=record.get("replayed"))
    run.traits, run.note = record.get("traits"), record.get("note", "")
    run.transcript = record.get("transcript")
    if record.get("recovery") is not None:
        run.recovery = np.array(record["recovery"], float)
    if record.get("shown") is not None:
        run.shown = {name: np.array(curve, float) for name, curve in record["shown"].items()}
    if (rounds := path.with_suffix(".npz")).exists():
        try:
            with np.load(io.BytesIO(rounds.read_bytes())) as arrays:
                run.actions, run.regrets = (arrays[name] for name in _BY_ROUND)
        except _DAMAGE as error:
            print(f"note: {rounds} is damaged ({error}), and is left out", file=sys.stderr)
    return run, record
