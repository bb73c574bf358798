"""The report's plots, each an SVG for an <img>."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from symflight.verification.simulation.results import Campaign, Trace
from symflight.verification.timing.result import Timing

_BLUE, _ORANGE, _GREY, _RED = "#2563b0", "#d9822b", "#a9b3bf", "#c0392b"
_MAX_PANELS = 9
_STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[_BLUE, "#2e9e6b", "#8e5cc2", "#777777"]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or matplotlib lays each axis out twice to place the title
    "font.size": 8,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "svg.fonttype": "none",
    "svg.hashsalt": "symflight",  # the same bytes every time
    "text.parse_math": False,  # users' names are text
}


def _plot(draw: Callable[[Figure], None], height: float) -> str:
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(11, height))
        figure.subplots_adjust(
            left=0.06, right=0.985, top=1 - 0.28 / height, bottom=0.45 / height, hspace=0.45, wspace=0.22
        )
        draw(figure)
        text = io.BytesIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(text.getvalue()).decode()


def _panels(figure: Figure, titles: Sequence[str], x_labels: Sequence[str]) -> list[Any]:
    rows, columns = -(-len(titles) // 3), min(3, len(titles))
    panels = [figure.add_subplot(rows, columns, index + 1, title=title) for index, title in enumerate(titles)]
    for axes in panels:
        axes.locator_params(nbins=5)
    for axes, label in zip(panels[-len(x_labels) :], x_labels, strict=False):
        axes.set_xlabel(label)
    return panels


def loop_plot(loop: Any) -> str:
    def draw(figure: Figure) -> None:
        step, bode, margins = loop.step(), loop.bode(), loop.margins()
        titles = ("Response to a unit step", "Loop gain (dB)", "Loop phase (deg)")
        response, gain, phase = _panels(
            figure, titles, ("time (s)", "frequency (rad/s)", "frequency (rad/s)")
        )
        shown = (step.time <= 2 * step.settling) if step.settling > 0 else np.abs(step.output) < 1e6
        every = max(1, int(shown.sum()) // 1000)
        response.plot(step.time[shown][::every], step.output[shown][::every])
        for axes, values, level in ((gain, bode.gain_db, 0), (phase, bode.phase_deg, -180)):
            axes.semilogx(bode.frequency, values)
            axes.minorticks_off()
            axes.xaxis.set_major_formatter("{x:g}")
            axes.axhline(level, color=_GREY)
            if np.isfinite(margins.crossover):
                axes.axvline(margins.crossover, color=_ORANGE, linestyle=":")

    return _plot(draw, 2.4)


def _draw_trace(axes: Any, trace: Trace, **style: Any) -> None:
    for column, label in enumerate(trace.labels[:4]):
        # Each point stands for an interval, so its extremes are drawn: a spike can't hide between two points.
        extremes = np.stack([trace.low[:, column], trace.high[:, column]], axis=1)
        falling = np.diff(trace.values[:, column], append=trace.values[-1, column]) < 0
        extremes[falling] = extremes[falling, ::-1]
        axes.plot(np.repeat(trace.time, 2), extremes.ravel(), **({"label": label} | style))


def scenario_plot(campaign: Campaign) -> str:
    flight = campaign.flight
    traces = [flight.traces[name] for name in flight.plotted[:_MAX_PANELS]]

    def draw(figure: Figure) -> None:
        titles = [f"{trace.name} ({trace.unit})" if trace.unit else trace.name for trace in traces]
        for axes, trace in zip(
            _panels(figure, titles, ["time (s)"] * min(3, len(traces))), traces, strict=True
        ):
            if campaign.superloop:
                _draw_trace(axes, campaign.superloop.traces[trace.name], color=_ORANGE, label="superloop")
                _draw_trace(axes, trace, label="tasks")
            else:
                _draw_trace(axes, trace)
            if len(axes.lines) > 1:
                axes.legend(
                    *zip(
                        *{line.get_label(): (line, line.get_label()) for line in axes.lines}.values(),
                        strict=True,
                    ),
                    loc="upper right",
                )

    return _plot(draw, 0.5 + 1.55 * -(-len(traces) // 3)) if traces else ""


def timeline_plot(timing: Timing) -> str:
    timeline = timing.timeline
    if timeline is None:
        return ""
    names = list(
        dict.fromkeys([*(task.name for task in timing.tasks), *(piece.task for piece in timeline.slices)])
    )
    kinds = {
        "bus": ("waiting for the bus", _GREY),
        "overhead": ("drivers and runtime", _ORANGE),
        "compute": ("computing", _BLUE),
    }

    def draw(figure: Figure) -> None:
        axes = figure.add_subplot(
            xlabel="time from a common release (ms)", xlim=(0, timeline.window_us / 1000)
        )
        figure.subplots_adjust(left=0.1)
        for kind, (label, colour) in kinds.items():
            pieces = [piece for piece in timeline.slices if piece.kind == kind]
            if pieces:
                rows, starts = (
                    [names.index(p.task) for p in pieces],
                    np.array([p.start_us for p in pieces]) / 1000,
                )
                axes.barh(
                    rows,
                    np.array([p.end_us for p in pieces]) / 1000 - starts,
                    0.55,
                    starts,
                    color=colour,
                    label=label,
                )
        for row, task in enumerate(timing.tasks):
            deadlines = np.arange(task.deadline_us, timeline.window_us + 1, task.period_us) / 1000
            axes.vlines(
                deadlines, row - 0.4, row + 0.4, color=_RED, label="" if row else "deadline", clip_on=False
            )
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.grid(False, axis="y")
        axes.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)

    return _plot(draw, 0.9 + 0.35 * len(names))
