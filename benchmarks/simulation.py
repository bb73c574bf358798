"""How fast the closed loop runs on one core, compilation aside, and whether memory grows with its length.

python benchmarks/simulation.py [--json]
"""

import argparse
import json
import mmap
import time
from dataclasses import replace
from pathlib import Path

import symflight as sf
from symflight.verification.simulation import Hooks, simulate

REPEATS = 3
# The model, its scenario, the simulated seconds, and the processor seconds allowed.
CASES = [("nbr2", "nadir", 25 * 5839, 3.0), ("allspark", "slew", 1000, 1.0), ("itasat", "align", 1000, None)]


def flight_seconds(scenario):
    """Processor time from the firmware's boot to the end of the run, with its traces kept."""
    marks = []

    def mark(_):
        marks.append(time.process_time())

    assert (
        simulate([scenario], runs=1, hooks=lambda _: Hooks(attach=mark)).campaigns[0].flight.problem is None
    )
    return time.process_time() - marks[0]


def growth_megabytes(scenario):
    """How much resident memory a run gains from the end of its first slice to its end. Linux only."""
    first, last = [], []

    def sample(_):
        last[:] = [int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6]
        first[:] = first or last
        return True

    simulate([scenario], runs=1, hooks=lambda _: Hooks(pace=sample))
    return last[0] - first[0]


def measure(model, name, duration, allowed):
    (scenario,) = (scenario for scenario in sf.load(model).scenarios() if scenario.name == name)
    scenario = replace(scenario, duration=max(duration, scenario.duration))
    seconds = min(flight_seconds(scenario) for _ in range(REPEATS))
    return {
        "scenario": name,
        "simulated_s": scenario.duration,
        "processor_s": seconds,
        "times_real_time": scenario.duration / seconds,
        "allowed_s": allowed,
        "growth_mb": [growth_megabytes(replace(scenario, duration=n * scenario.duration)) for n in (1, 10)],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    as_json = parser.parse_args().json
    results = {case[0]: measure(*case) for case in CASES}
    if as_json:
        print(json.dumps(results, indent=2))
        return
    for model, r in results.items():
        target = f" (target {r['allowed_s']:g} s)" if r["allowed_s"] else ""
        print(
            f"{model} {r['scenario']}: {r['simulated_s']:,.0f} s in {r['processor_s']:.2f} s{target},"
            f" {r['times_real_time']:,.0f} times real time;"
            + " memory gains {:.1f} MB, and {:.1f} MB in a run ten times as long".format(*r["growth_mb"])
        )


if __name__ == "__main__":
    main()
