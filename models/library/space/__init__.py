"""On-board references: where the spacecraft is, and where the Sun and the field point there.

Vectors are in the inertial frame of the mean equator and equinox of date. Each block counts time in
integers. Whenever its input `time` changes, the count jumps to that many seconds after the epoch: wire it to
a telecommand to set the clock from the ground, or to 0.
"""

from symflight.models.library.space.field import igrf
from symflight.models.library.space.kepler import orbit
from symflight.models.library.space.solar import sun

__all__ = ["igrf", "orbit", "sun"]
