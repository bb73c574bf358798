"""The host port's schedules, against ones worked out by hand."""

import itertools
import random


def merged(trace):
    slices = []
    for name, start, end in trace:
        if slices and slices[-1][0] == name and slices[-1][2] == start:
            start = slices.pop()[1]
        slices.append((name, start, end))
    return slices


def test_higher_priorities_preempt_and_times_are_measured_net(board):
    board.start({"fast": 2, "late": 3, "slow": 9}).run(30)
    assert merged(board.trace) == [
        ("fast", 0, 2),
        ("late", 2, 5),
        ("slow", 5, 10),
        ("fast", 10, 12),
        ("slow", 12, 15),
        ("late", 15, 18),
        ("slow", 18, 19),
        ("fast", 20, 22),
    ]
    assert (board.health("slow").worst_compute_us, board.health("slow").worst_response_us) == (9000, 19_000)


def test_bus_time_delays_the_computation(board):
    board.start({"fast": 1})
    board.probes.gyro.read_us = 400
    board.run(5)
    assert merged(board.trace) == [("bus", 0, 0.4), ("fast", 0.4, 1.4)]


def test_a_job_that_ends_on_its_deadline_has_met_it(board):
    board.start({"fast": 10}).run(25)
    assert [job.end for job in board.jobs["fast"]] == [10, 20]
    assert board.health("fast").overruns == 0


def test_an_actuation_delay_may_exceed_the_period(board):
    board.start({"fast": 1}, armed=True, actuation_delay_ns=25_000_000).run(5)
    board.command(divisor=2.0)
    driven = []
    for time in (25.9, 26.1, 35.9, 36.1):
        board.run(time)
        driven.append(board.probes.motor.driven)
    assert driven == [0, 1, 1, 0.5]


def test_in_a_superloop_a_blocking_duty_makes_the_sample_period_wander(board):
    def intervals(superloop):
        rng = random.Random(1)
        board.start({"fast": 1, "telemetry": lambda: rng.uniform(5, 40)}, superloop=superloop).run(1000)
        ends = [job.end for job in board.jobs["fast"]]
        return [round(later - earlier, 6) for earlier, later in itertools.pairwise(ends)]

    assert set(intervals(False)) == {10}
    wandering = intervals(True)
    assert max(wandering) > 35 and len(set(wandering)) > 20
    assert board.faults == {"overrun"}


def test_in_a_superloop_a_hung_bus_stalls_control(board):
    board.start(superloop=True)
    board.probes.battery.read_us = 50_000
    board.run(60)
    assert [job.end for job in board.jobs["fast"]] == [0, 50]


def test_a_run_does_not_depend_on_how_it_is_cut(board):
    def schedule(step, superloop):
        board.start({"fast": 2, "late": 3, "slow": 9, "telemetry": 1}, superloop=superloop)
        board.probes.battery.read_us = 7000
        for i in range(1, round(300 / step) + 1):
            board.run(i * step)
        return merged(board.trace), board.jobs

    for superloop in (False, True):
        assert schedule(300, superloop) == schedule(0.5, superloop)
