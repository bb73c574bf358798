"""Estimators from their equations: Kalman filters of every usual kind, and the complementary filter."""

from symflight.models.library.estimation.filters import complementary, kalman_filter, steady_state_gain
from symflight.models.library.estimation.kalman import Correction, Kalman

__all__ = ["Correction", "Kalman", "complementary", "kalman_filter", "steady_state_gain"]
