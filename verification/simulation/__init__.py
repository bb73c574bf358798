"""Flies the firmware's own C against a plant, and checks the requirements."""

from symflight.verification.simulation.engine import Hooks
from symflight.verification.simulation.results import Campaign, Flight, Simulation, Trace, Verdict
from symflight.verification.simulation.runner import Options, select, simulate

__all__ = ["Campaign", "Flight", "Hooks", "Options", "Simulation", "Trace", "Verdict", "select", "simulate"]
