"""From bench logs to numbers for a model: identification and calibration."""
