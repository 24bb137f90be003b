"""Opening the zip file of any algorithm of stable-baselines3 or sb3-contrib."""

import json
import os
import sys
import zipfile
from pathlib import Path
from typing import Any

from drift_gym.core.files import refuse_database


def load_model(library: Any, path: str | os.PathLike[str]) -> Any:
    """The file names no algorithm, so its policy's class has to tell."""
    if not Path(path).exists() and Path(f"{path}.zip").exists():
        path = f"{path}.zip"
    refuse_database(path)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        stored = json.dumps({"class": data["policy_class"]})
        policy = library.common.save_util.json_to_data(stored)["class"]
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(f"policy {path} is not a saved stable-baselines3 model: {error}") from None
    except ImportError as error:
        raise ValueError(f"policy {path} needs a package that is not installed: {error}") from None
    # Algorithms that share a policy play it alike, so the first will do.
    contrib = vars(sys.modules.get("sb3_contrib", library)).values()
    algorithms = [library.PPO if "clip_range" in data else library.A2C]
    algorithms += [library.TD3, *vars(library).values(), *contrib]
    for kind in policy.__mro__:
        for algorithm in algorithms:
            if kind in getattr(algorithm, "policy_aliases", {}).values():
                return algorithm.load(path, device="cpu")
    raise ValueError(f"policy {path} is of an unknown algorithm: load it, and give the model")
