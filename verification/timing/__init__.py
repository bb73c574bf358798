"""Whether each task keeps its deadline, budget and stack in the worst case, and each loop its margin."""

from symflight.verification.timing.analysis import analyse, execution_times
from symflight.verification.timing.result import Timing

__all__ = ["Timing", "analyse", "execution_times"]
