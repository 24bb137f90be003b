"""Three banners in service: first request by request, then day by day."""

import tempfile
from pathlib import Path

import numpy as np

import agents

rng = np.random.default_rng(0)
RATES = {  # the truth, which the service never sees
    "phone": {"red": 0.08, "blue": 0.03, "green": 0.04},
    "desktop": {"red": 0.03, "blue": 0.07, "green": 0.04},
}

# By request. Only clicks are reported; silence for ten minutes counts as 0.
live = agents.Live(["red", "blue", "green"], rewards="bernoulli", features=["device"], seed=0)
for second in range(20_000):
    device = rng.choice(["phone", "desktop"])
    decision = live.choose({"device": device}, at=second)
    if rng.random() < RATES[device][decision.arm]:
        live.reward(decision.id, 1, at=second)
for device in RATES:
    print(device, {arm: round(share, 2) for arm, share in live.weights({"device": device}).items()})

# By day. Each night's job loads the state, adds the day's totals, and sets tomorrow's split.
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "banners.npz")
    agents.Live(["red", "blue", "green"], rewards="bernoulli", floor=0.02).save(path)
    for day in range(1, 29):
        live, rates = agents.load(path), RATES["phone" if day <= 14 else "desktop"]
        views = {arm: round(5000 * share) for arm, share in live.weights().items()}
        live.observe({arm: (rng.binomial(n, rates[arm]), n) for arm, n in views.items()})
        live.save(path)
        if day % 7 == 0:
            print("day", day, {arm: round(share, 2) for arm, share in live.weights().items()})
