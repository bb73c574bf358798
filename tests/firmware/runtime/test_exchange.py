"""Logical execution time, against the rule written out in closed form."""

import random

import pytest

PERIODS = {"fast": 10, "late": 15, "slow": 40}
LAGS = {"fast": 1, "late": 2, "slow": 1}


def visible_stamp(task, time):
    """The stamp of the last job whose release + lag * period <= time."""
    job = time // PERIODS[task] - LAGS[task]
    return job * PERIODS[task] + 1 if job >= 0 else 0


@pytest.mark.parametrize("seed", range(6))
def test_what_a_job_reads_depends_on_its_release_alone(board, seed):
    rng = random.Random(seed)
    worst = {"fast": 4, "late": 3, "slow": 6, "dispatch": 0.1, "telemetry": 30}
    board.start({name: lambda most=most: rng.uniform(0, most) for name, most in worst.items()})
    board.run(1200)
    assert not board.faults
    for task, jobs in board.jobs.items():
        assert [job.release for job in jobs] == list(range(0, 1200, PERIODS[task]))
        for job in jobs:
            expected = [visible_stamp(other, job.release) for other in PERIODS if other != task]
            assert [job[f"{task}.first"], job[f"{task}.second"]] == expected


def test_a_deadline_past_the_period_queues_jobs_with_their_own_inputs(board):
    costs = iter([20, 1, 1])
    board.start({"late": lambda: next(costs, 1), "fast": 2})
    board.run(5)
    board.command(level=1.0)
    board.run(16)
    board.command(level=2.0)
    board.run(60)
    first, second, third = board.jobs["late"][:3]
    assert first.end == 26  # past the next release, at 15
    assert [job["late.level"] for job in (first, second, third)] == [0, 1, 2]
    assert second["late.first"] == visible_stamp("fast", 15)
    assert board.health("late").overruns == 0


def test_commands_and_parameters_reach_every_task_from_one_instant_on(board):
    board.start({"fast": 4, "late": 3, "slow": 6})
    board.run(41)  # the jobs released at 40 have not finished, and the slow one has not begun
    board.command(level=7.0)
    assert board.tune({f"{task}.gain": 3.0 for task in PERIODS})
    board.run(200)
    for task, jobs in board.jobs.items():
        assert len(jobs) >= 5
        for job in jobs:
            assert (job[f"{task}.level"], job[f"{task}.square"]) == ((7, 9) if job.release > 41 else (0, 1))


def test_a_second_set_waits_only_for_the_tasks_that_it_alters(board):
    board.start().run(1)
    assert board.tune({"slow.gain": 2.0})
    assert board.tune({"fast.gain": 2.0})
    assert not board.tune({"slow.gain": 3.0, "late.gain": 3.0})
    board.run(41)
    assert [board.jobs[task][-1][f"{task}.square"] for task in PERIODS] == [4, 1, 4]
    assert board.tune({"slow.gain": 3.0, "late.gain": 3.0})
    board.run(81)
    assert [board.jobs[task][-1][f"{task}.square"] for task in PERIODS] == [4, 9, 9]


def test_an_overrun_skips_a_release_and_others_keep_the_last_whole_output(board):
    costs = iter([1, 50, 1])
    board.start({"slow": lambda: next(costs, 1)})
    board.run(200)
    assert [job.release for job in board.jobs["slow"]] == [0, 40, 120, 160]
    assert board.health("slow").overruns == 2  # one late job, one skipped release
    assert board.faults == {"overrun"}
    seen = {job.release: job["fast.second"] for job in board.jobs["fast"]}
    assert [seen[time] for time in (70, 80, 110, 120)] == [1, 1, 1, 41]


def test_the_link_sees_each_job_and_is_told_of_changes(board):
    events = []
    hooks = {
        "start": lambda: board.tune({"sum.start": 9.0}) and None,
        "before_job": lambda task, time, changed: events.append((time, changed)) if task == 0 else None,
        "after_job": lambda task, time: events.append(time) if task == 0 else None,
    }
    board.start(services=hooks).run(15)
    board.tune({"fast.gain": 2.0})
    board.run(35)
    assert events == [(0, True), 0, (10_000, False), 10_000, (20_000, True), 20_000, (30_000, False), 30_000]
    assert board.jobs["fast"][0]["sum.total"] == 9  # a stored parameter shapes the initial state
