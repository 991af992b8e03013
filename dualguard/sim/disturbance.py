"""What may push the simulated car."""

from enum import Enum


class Disturbance(str, Enum):
    NONE = "none"
    RANDOM = "random"  # Anywhere within the bound, changing every 0.3 s.
    WORST = "worst"  # The full bound on both axes, toward the nearest danger.
