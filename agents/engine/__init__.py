"""The compiled parts that agents are made of. `protocols` says how they fit together.

The names here are what every policy and model needs.
"""

from agents.engine.candidates import Candidates
from agents.engine.feedback import NO_ITEM, Feedback
from agents.engine.protocols import Policy
from agents.engine.saved import Saved, State, count, within

__all__ = ["NO_ITEM", "Candidates", "Feedback", "Policy", "Saved", "State", "count", "within"]
