"""What may push the simulated car."""

from enum import Enum

GUST_S = 0.3


class Disturbance(str, Enum):
    NONE = "none"
    RANDOM = "random"  # Anywhere within the bound, changing every GUST_S.
    WORST = "worst"  # The full bound on both axes, toward the nearest danger.
