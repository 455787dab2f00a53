"""The plots of the results page, drawn from the benchmarks' records."""

import re
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.page import Records, summary_rows

BLUE = "#2b7bba"
ORANGE = "#e08214"
GREY = "#a8adb4"


def draw(records: Records, folder: Path) -> list[str]:
    """Draws each plot that has any figures, and returns the names of their files."""
    counts = records["topic_counts"].tables()[0][1:] if "topic_counts" in records else []
    plots = {
        "speeds.svg": (speeds, [row for row in summary_rows(records, "speeds") if row[3]]),
        "papers.svg": (papers, summary_rows(records, "papers")),
        "topic_counts.svg": (topic_counts, counts),
    }
    plots = {name: (plot, rows) for name, (plot, rows) in plots.items() if rows}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}):
        for name, (plot, rows) in plots.items():
            plot(rows).figure.savefig(folder / name, metadata={"Date": None})
    return list(plots)


def speeds(rows: list[list[str]]) -> Axes:
    axes = _axes([f"{row[0]}\nagainst {row[2].rpartition(':')[0]}" for row in rows])
    ratios = [float(row[3].rstrip("x")) for row in rows]
    colours = [ORANGE if ratio < 1 else BLUE for ratio in ratios]
    bars = axes.barh(range(len(rows)), [ratio - 1 for ratio in ratios], 0.6, 1, color=colours)
    axes.bar_label(bars, [row[3] for row in rows], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(min([1, *ratios]) / 2, max([1, *ratios]) * 2))
    axes.set_xlabel("times as fast as the peer")
    axes.xaxis.set_major_formatter("{x:g}x")
    return axes


def papers(rows: list[list[str]]) -> Axes:
    axes = _axes([f"{row[0]}\n{row[1]}" for row in rows])
    sides = [(2, -0.2, GREY, "the paper, on its data"), (3, 0.2, BLUE, "lmadapt, on public data")]
    for column, shift, colour, label in sides:
        found = (re.search(r"([-+][\d.]+)%", row[column]) for row in rows)
        changes = {place + shift: float(each[1]) for place, each in enumerate(found) if each}
        bars = axes.barh(list(changes), list(changes.values()), 0.4, color=colour, label=label)
        axes.bar_label(bars, fmt="{:+.1f}", padding=3, fontsize=8)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.12)
    axes.set_xlabel("change in percent; lower is better, and the corpora differ")
    axes.figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return axes


def topic_counts(rows: list[list[str]]) -> Axes:
    columns = {"change in perplexity, %": 3, "training time, s": 4, "stored size, GB": 6}
    panels = Figure(figsize=(8, 2.8), layout="constrained").subplots(1, len(columns))
    corpora = dict.fromkeys(row[0].rpartition(",")[0] for row in rows)
    colours = dict(zip(corpora, (BLUE, ORANGE), strict=False))
    for axes, (title, column) in zip(panels, columns.items(), strict=True):
        for name in dict.fromkeys(row[0] for row in rows):
            corpus, _, system = name.rpartition(", ")
            own = [row for row in rows if row[0] == name]
            points = [(_number(row[1]), _number(row[column])) for row in own]
            style = {"soft": "o-", "hard": "x"}.get(system, "*")
            axes.plot(
                *zip(*points, strict=True),
                style,
                color=colours[corpus],
                label=name,
                ms=9 if style == "*" else 4,
            )
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xscale="log", xlabel="topics", title=title)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.spines[["top", "right"]].set_visible(False)
    lines, names = panels[0].get_legend_handles_labels()
    panels[0].figure.legend(lines, names, loc="outside upper center", ncols=3, frameon=False)
    return panels[0]


def _number(cell: str) -> float:
    return float(re.match(r"[-+]?[\d.]+", cell.replace(",", ""))[0])


def _axes(labels: list[str]) -> Axes:
    axes = Figure(figsize=(8, 1 + 0.4 * len(labels)), layout="constrained").subplots()
    axes.set_yticks(range(len(labels)), [label.replace("`", "") for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return axes
