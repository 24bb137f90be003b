"""What a result folder and its report say about a scenario, apart from the runs."""

from typing import TYPE_CHECKING

import numpy as np

from drift_gym.bench.analysis.records import Setting, checkpoints
from drift_gym.bench.plan.env_testbed import EnvTestbed, UserTestbed
from drift_gym.bench.plan.log_testbed import LogTestbed
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.kinds import REPLAY
from drift_gym.bench.run.identity import code_identity, describe, describe_additions
from drift_gym.data.bundled import source_name
from drift_gym.envs.base.env import DriftingEnv

if TYPE_CHECKING:
    from drift_gym.data.arms import ArmLog

_SHOWN_COORDINATES = 10


def setting_of(scenario: Scenario, detailed: bool) -> Setting:
    """Only a result folder needs the details, which take time to gather."""
    if isinstance(testbed := scenario.testbed, LogTestbed):
        return _of_log(testbed, scenario, detailed)
    assert isinstance(testbed, EnvTestbed)
    return _of_environment(testbed, scenario, detailed)


def _of_log(testbed: LogTestbed, scenario: Scenario, detailed: bool) -> Setting:
    rewards = testbed.log.rewards
    setting = Setting(REPLAY, len(rewards), None, scenario.series, {}, *testbed.timing)
    setting.log = {
        "share": testbed.share,
        "low": rewards.min(),
        "high": rewards.max(),
        "deviation": rewards.std(),
    }
    setting.source, setting.notes = testbed.source, scenario.notes
    setting.options = describe(scenario.options) if detailed else {}
    return setting


def _of_environment(testbed: EnvTestbed, scenario: Scenario, detailed: bool) -> Setting:
    env = testbed.env
    setting = Setting(
        scenario.env_id,
        testbed.problem.horizon,
        env.unit if isinstance(env, DriftingEnv) else None,
        scenario.series,
        scenario.point,
        *testbed.timing,
        scenario.published,
        properties=scenario.properties,
        command=scenario.command,
        apart=scenario.apart,
        knows_rewards=isinstance(env, DriftingEnv) and env.knows_rewards,
    )
    if detailed and isinstance(testbed, UserTestbed):
        setting.options = describe(scenario.options) | {"environment": code_identity(env)}
    elif detailed:
        env.reset(seed=scenario.seeds[0])
        path = np.array([env.tape.theta(t - 1) for t in checkpoints(setting.horizon).tolist()])
        liveliest = np.sort(np.argsort(-path.std(axis=0), kind="stable")[:_SHOWN_COORDINATES])
        setting.drift = {env.theta_names[i]: path[:, i].tolist() for i in liveliest}
        setting.options, setting.variation = describe(scenario.options), env.variation_budget
        setting.options |= describe_additions(testbed)
        setting.not_shown, setting.notes = path.shape[1] - len(liveliest), scenario.notes
        setting.source = source_name(scenario.options.get("data"))
        if env.log:
            _add_raw_means(setting, env.log, env.problem.horizon)
    return setting


def _add_raw_means(setting: Setting, log: "ArmLog", horizon: int) -> None:
    totals = log.totals
    periods = (checkpoints(setting.horizon) - 1) * len(totals.sums) // horizon
    means, setting.measure = totals.means[periods], log.measure
    if totals.periods.starts.dtype.kind == "M":
        setting.dates = np.datetime_as_string(totals.periods.starts[periods], "s").tolist()
    for name in setting.drift:
        column = means[:, totals.names.index(name)]
        setting.raw[name] = np.where(np.isnan(column), np.array(None), column).tolist()
