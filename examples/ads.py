"""Choosing ads: on the built-in market, and on a synthetic log of impressions and clicks."""

import numpy as np
import pandas as pd

import drift_gym


def synthetic_log() -> pd.DataFrame:
    """Half a year of four ads, each with its own weeks of fame."""
    rng, days = np.random.default_rng(0), np.arange(182)
    parts = []
    for ad, peak in {"boots": 10, "umbrella": 70, "sandals": 130, "hat": 170}.items():
        shown = rng.integers(2000, 4000, len(days))
        rate = 0.01 + 0.04 * np.exp(-(((days - peak) / 25) ** 2))
        date = pd.Timestamp("2025-01-06") + pd.to_timedelta(days, unit="D")
        clicks = rng.binomial(shown, rate)
        parts.append(pd.DataFrame({"date": date, "ad": ad, "impressions": shown, "clicks": clicks}))
    return pd.concat(parts)


def main(horizon: int = 100_000) -> None:
    entrants = ["tracker", "sw-ucb", "bob", "sw-ts"]
    print(drift_gym.evaluate("DriftingAds-v0", entrants, env_kwargs={"horizon": horizon}), "\n")

    columns = {"time": "date", "arm": "ad", "reward": "clicks", "count": "impressions"}
    options = {"data": synthetic_log(), "columns": columns, "period": "week", "horizon": horizon}
    options["fit"] = "smooth"  # takes the sampling noise out of the weekly rates
    print(drift_gym.evaluate("DriftingArmed-v0", entrants, env_kwargs=options))


if __name__ == "__main__":
    main()
