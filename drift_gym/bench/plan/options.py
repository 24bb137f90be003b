"""Options written as text: `key=value`, with dotted keys for nested ones."""

import ast
import json
from typing import Any

import gymnasium as gym

Options = dict[str, Any]


def parse_value(text: str) -> Any:
    """JSON, a Python literal, a list of bare words, or else the text itself."""
    text = text.strip() or text
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError):
            continue
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(part) for part in split_commas(text[1:-1])]
    return text


def as_value(value: object) -> str | None:
    """The text that `parse_value` reads back as this value, if there is one."""
    for text in (str(value), repr(value)):
        found = parse_value(text)
        if type(found) is type(value) and found == value and len(split_commas(text)) == 1:
            return text
    return None


def split_commas(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "[{(") - (character in "]})")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def split_pair(text: str, what: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ValueError(f"{what} must look like key=value, got {text!r}")
    return key.strip(), value


def with_option(options: Options, key: str, value: object) -> Options:
    """A copy with one option set. `drift.budget` goes inside `drift`."""
    outer, dot, inner = key.partition(".")
    if not dot:
        return {**options, key: value}
    held = options.get(outer)
    if outer == "drift" and held is None and inner != "values":
        held = "piecewise_linear"
    if isinstance(held, str):
        held = {"kind": held}
    return {**options, outer: with_option(held if isinstance(held, dict) else {}, inner, value)}


def overridden(options: Options, overrides: Options, env: object = None) -> Options:
    """`with_option` for each of the overrides, in order. `drift.KEY` adds to an id's own drift."""
    spec = gym.registry.get(env) if isinstance(env, str) else None
    keys = {key.removeprefix("drift.") for key in overrides if key.startswith("drift.")}
    if keys and spec and isinstance(own := spec.kwargs.get("drift"), str | dict):
        # A wild drift has no `changes`, so that key stays the default kind's.
        of_others = {"kind", "values", "changes"} if own == "wild" else {"kind", "values"}
        if keys.isdisjoint(of_others):
            options = {"drift": own} | options
    for key, value in overrides.items():
        options = with_option(options, key, value)
    return options


def merged(options: Options, others: Options) -> Options:
    """A dict in `others` adds to the one in `options`; anything else replaces."""
    dicts = {k: {**options.get(k, {}), **v} for k, v in others.items() if isinstance(v, dict)}
    return options | others | dicts
