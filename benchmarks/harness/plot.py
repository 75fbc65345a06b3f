"""One plot: our cost as a multiple of the other's, for the ratios of the leading table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .figures import Compare, Line

_MET, _MISSED, _INK = "#3347c9", "#d1491f", "#191c24"
_MUST: dict[str, Any] = {"marker": "|", "markersize": 15, "markeredgewidth": 2, "color": _INK, "linestyle": ""}
_AIM: dict[str, Any] = {"marker": "D", "markersize": 6, "markerfacecolor": "white", "color": "#596070", "linestyle": ""}


def draw(lines: Sequence[Line], path: Path) -> None:
    shown = [
        line for line in lines if line.table == "lead" and line.target and line.outcome and line.outcome.unit == "x"
    ]
    if not shown:
        return
    figure = Figure(figsize=(10, 1.3 + 0.46 * len(shown)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(1, color="#7f8696", linewidth=1)
    for place, line in enumerate(shown):
        outcome, target, worded = line.outcome, line.target, line.worded
        assert outcome and target and worded
        power = -1 if line.compare in (Compare.GAIN, Compare.RATE) else 1
        colour = _MISSED if line.verdict == "missed" else _MET
        axes.plot(target.must**power, place, **_MUST)
        if target.aim:
            axes.plot(target.aim**power, place, **_AIM)
        axes.plot([outcome.low**power, outcome.high**power], [place, place], color=colour, linewidth=2)
        axes.plot(outcome.median**power, place, "o", color=colour, markersize=8)
        label = f"{worded[0].brief} {worded[1]}"
        axes.text(1.01, place, label, color=colour, va="center", transform=axes.get_yaxis_transform())

    axes.set_yticks(range(len(shown)), [f"{line.work}\nbeside {line.beside}".replace("`", "") for line in shown])
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}x" if value >= 1 else f"1/{1 / value:g}")
    axes.set_xlabel("effectful's cost as a multiple of the other's (left is better)")
    axes.tick_params(length=0, labelsize=9)
    axes.grid(color="#e6e8ee")
    axes.spines[:].set_visible(False)
    legend = [
        Line2D([], [], color=_MET, marker="o", label="met: median and range"),
        Line2D([], [], color=_MISSED, marker="o", label="missed"),
        Line2D([], [], label="must reach", **_MUST),
        Line2D([], [], label="aim for", **_AIM),
    ]
    figure.legend(handles=legend, loc="outside upper right", ncols=4, frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": "effectful"}):  # the same figures give the same file
        figure.savefig(path, metadata={"Date": None, "Creator": None})
