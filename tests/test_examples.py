from pathlib import Path

import symflight as sf

ROBOT = Path(__file__).resolve().parent.parent / "examples" / "balancing_robot"


def test_the_balancing_robot_passes_its_build(cli, tmp_path):
    result = cli("build", ROBOT, "--out", tmp_path, "--json").json
    assert result["failures"] == [] and len(result["simulate"]["scenarios"]) == 5


def test_without_its_tilt_gain_it_falls():
    assert not sf.simulate(sf.load(ROBOT, {"law_gains[1]": 0}), "release").ok
