"""`advise`: from a log of arms to a verdict, a recommendation and a report."""

from drift_gym.core.imports import check_agents_package

check_agents_package()
