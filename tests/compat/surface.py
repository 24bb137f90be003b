"""The public names, signatures, ids and flags of whichever drift-gym is imported."""

import inspect

import click
import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

import agents
import drift_gym
import drift_gym.wrappers


def parameters(function):
    """[name, kind, default] of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, thing):
    """Each public callable's parameters; None for an attribute."""
    is_warning = inspect.isclass(thing) and issubclass(thing, Warning)
    found = {name: None if is_warning else parameters(thing)}
    for key in dir(thing) if inspect.isclass(thing) else ():
        owner = next(base for base in thing.__mro__ if key in vars(base))
        if not key.startswith("_") and owner.__module__.split(".")[0] in ("agents", "drift_gym"):
            member = getattr(thing, key)
            found[f"{name}.{key}"] = parameters(member) if callable(member) else None
    return found


def python_surface():
    found = members("drift_gym.wrappers.SB3VecEnv", drift_gym.wrappers.SB3VecEnv)
    for module in (drift_gym, drift_gym.wrappers, agents):
        for name in module.__all__:
            found |= members(f"{module.__name__}.{name}", getattr(module, name))
    for env_id, spec in gym.registry.items():
        if env_id.startswith("Drifting"):
            found |= members(env_id, load_env_creator(spec.entry_point))
    return found


def command_surface():
    from drift_gym.cli.main import cli

    parent = click.Context(cli, **cli.context_settings)
    return {
        name: {
            flag: {
                "required": p.required,
                "repeats": p.multiple,
                "switch": p.to_info_dict().get("is_flag", False),
            }
            for p in command.get_params(click.Context(command, parent))
            for flag in p.opts
        }
        for name, command in cli.commands.items()
    }
