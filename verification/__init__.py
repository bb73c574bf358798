"""Runs generated code, and checks its bits, its meaning, its timing and its closed-loop behaviour."""
