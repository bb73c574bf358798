"""The written C, as package data."""

from pathlib import Path

FIRMWARE = Path(__file__).resolve().parent
