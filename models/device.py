"""A device: hardware that a driver reads into outputs, or drives from inputs."""

from collections.abc import Iterable

from symflight.models.errors import user_line
from symflight.models.signal import Signal, check_name


class Device:
    """`outputs` are samples, read at the start of a job; `inputs` are commands, written at its end."""

    def __init__(self, name: str, *, inputs: Iterable[Signal] = (), outputs: Iterable[Signal] = ()) -> None:
        self.name = check_name(name, "device")
        self.where = user_line()
        self.inputs = {signal.name: signal for signal in inputs}
        self.outputs = {signal.name: signal for signal in outputs}
