"""What the environments share."""

from drift_gym.core.interfaces import Chunk  # noqa: F401  # where 0.1.0's pickles look
