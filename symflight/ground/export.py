"""A log as CSV."""

import csv
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from symflight.codegen.link_dictionary import Dictionary, Word
from symflight.ground.log import Log, create
from symflight.ground.messages import Job, Sample
from symflight.models.errors import InputError, suggestion

Row = tuple[int, Sequence[int | None]]  # a time in microseconds, and words; None where there is none


def write_csv(path: Path, words: Sequence[Word], rows: Iterable[Row]) -> int:
    """Every float reads back to the same bits. Returns the number of rows."""
    count = 0
    with create(path, "t", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time (s)", *(heading(word.label, word.unit) for word in words)])
        for time_us, row in rows:
            writer.writerow([time_us / 1e6, *map(_cell, words, row)])
            count += 1
    return count


def heading(label: str, unit: str | None) -> str:
    text = f"{label} ({unit})" if unit else label
    # A spreadsheet would run these as formulas.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cell(word: Word, bits: int | None) -> float | int | str:
    return "" if bits is None else +word.number(bits)


def columns(dictionary: Dictionary, task: str | None) -> list[Word]:
    """All that one task reads and writes; or without a task, the telemetry."""
    if task is None:
        if not dictionary.streams:
            raise InputError(f"{dictionary.model} sends no telemetry. Export a task's jobs with --task.")
        return list(dict.fromkeys(word for stream in dictionary.streams for word in stream.words))
    entries = {entry.name: entry for entry in dictionary.tasks}
    if task not in entries:
        raise InputError(f"there is no task {task!r}. {suggestion(task, entries)}")
    return [*entries[task].inputs, *entries[task].outputs]


def export(log: Log, path: Path, task: str | None = None) -> int:
    """Write a task's jobs, or the telemetry. Returns the number of rows."""
    words = columns(log.dictionary, task)
    return write_csv(path, words, _samples(log, words) if task is None else _jobs(log, task))


def _jobs(log: Log, task: str) -> Iterator[Row]:
    index = log.dictionary.task_names.index(task)
    for message in log.messages():
        if isinstance(message, Job) and message.task == index:
            yield message.time_us, message.inputs + message.outputs


def _samples(log: Log, words: list[Word]) -> Iterator[Row]:
    """A row for each instant at which anything was sampled, with empty cells for what was not."""
    places = [[words.index(word) for word in stream.words] for stream in log.dictionary.streams]
    samples = (message for message in log.in_order() if isinstance(message, Sample))
    for time_us, together in itertools.groupby(samples, lambda sample: sample.time_us):
        row: list[int | None] = [None] * len(words)
        for sample in together:
            for place, bits in zip(places[sample.stream], sample.words, strict=True):
                row[place] = bits
        yield time_us, row
