"""The report's figures. No name from a user's file is drawn in one."""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.report.text import unit_of

if TYPE_CHECKING:
    from alphabeta.prediction.search import Prediction
    from alphabeta.simulation.engine import Meeting

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = {"compute": "#0072B2", "latency": "#E69F00", "bandwidth": "#009E73", "measured": "#D55E00"}
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_STYLE |= {"legend.fontsize": 9, "svg.hashsalt": "alphabeta"}
_MOST_CURVES, _MOST_RANKS = 4, 32


def drawn(draw: Callable[..., None], *arguments: Any) -> dict[str, bytes]:
    """The figure as SVG and as PNG."""
    with matplotlib.rc_context(_STYLE):
        figure, files = Figure(figsize=(5.4, 3.7), layout="constrained"), {}
        draw(figure.add_subplot(), *arguments)
        for kind in ("svg", "png"):
            stream = io.BytesIO()
            figure.savefig(stream, format=kind, dpi=300, metadata={"Date": None} if kind == "svg" else None)
            files[kind] = stream.getvalue()
    return files


def _plain_ticks(axis: Any, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))
    axis.set_minor_formatter(NullFormatter())


def _powers_of_two(axes: Any, values: Sequence[int]) -> None:
    axes.set_xscale("log", base=2)
    shown = values if len(values) <= 7 else [one for one in values if not one & (one - 1)]
    axes.set_xticks(shown[:: -(-len(shown) // 7) or 1], [f"{one:,}" for one in shown[:: -(-len(shown) // 7) or 1]])
    axes.minorticks_off() if axes.get_yscale() == "linear" else axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(axes: Any) -> None:
    axes.figure.legend(loc="outside upper center", ncols=3)


def costs(axes: Any, name: str, line: list[Any], best: Any, measured: list[tuple[int, float]], what: str) -> None:
    """Time against one knob, split by cost. Times are on a logarithmic scale, so the costs are lines, not a stack."""
    values, (unit, size) = [getattr(one, name) for one in line], unit_of(best.seconds)

    def series(part: str) -> Any:
        return np.array([getattr(one, part) or np.nan for one in line]) / size

    axes.fill_between(values, series("low"), series("high"), color="0.87", label="90% interval")
    axes.plot(values, series("seconds"), "k.-", linewidth=2, label="predicted total")
    for part, dashes in (("compute", "-"), ("latency", "--"), ("bandwidth", "-.")):
        if np.isfinite(series(part)).any():
            axes.plot(values, series(part), dashes, color=_COLOURS[part], marker="." * (len(line) == 1), label=part)
    points = [seconds / size for _, seconds in measured]
    if measured:
        axes.plot([value for value, _ in measured], points, "D", color=_COLOURS["measured"], label="measured")
    axes.plot(
        getattr(best, name), best.seconds / size, "*", color="k", markerfacecolor="gold", markersize=15, label="best"
    )
    low = min([best.seconds / size / 20, *points]) or 1e-9
    high = 1.3 * max([*np.nan_to_num(series("high")), *points]) or 1.0
    axes.set(yscale="log", ylim=(low, high), xlabel=what, ylabel=f"time ({unit})")
    _plain_ticks(axes.yaxis, low, high)
    _powers_of_two(axes, sorted({*values, *(value for value, _ in measured)}))
    _legend(axes)


def heat_map(axes: Any, cells: dict[tuple[int, int], float], names: tuple[str, str], best: tuple[int, int]) -> None:
    across, down = (sorted({key[side] for key in cells}) for side in (0, 1))
    unit, size = unit_of(min(cells.values()))
    times = np.array([[cells.get((x, y), np.nan) for x in across] for y in down]) / size
    low = np.nanmin(times) or 1e-9
    high = max(min(np.nanmax(times), 30 * low), 1.5 * low)
    image = axes.pcolormesh(times, cmap="viridis_r", norm=LogNorm(low, high), edgecolors="white", linewidth=0.5)
    for row, column in np.argwhere(np.isfinite(times)) if len(across) <= 8 else ():
        dark = times[row, column] > (low * high) ** 0.5
        text = f"{times[row, column]:.3g}" if times[row, column] < 999 else ">999"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, color="w" if dark else "k")
    x, y = across.index(best[0]), down.index(best[1])
    axes.plot(
        [x, x + 1, x + 1, x, x], [y, y, y + 1, y + 1, y], color=_COLOURS["measured"], linewidth=2.5, clip_on=False
    )
    step = -(-len(across) // 8)
    axes.set_xticks(np.arange(len(across))[::step] + 0.5, [f"{one:,}" for one in across[::step]])
    axes.set_yticks(np.arange(len(down)) + 0.5, [f"{one:,}" for one in down])
    axes.set(xlabel=names[0], ylabel=names[1])
    bar = axes.figure.colorbar(
        image, label=f"predicted time ({unit})", extend="max" if np.nanmax(times) > high else "neither"
    )
    _plain_ticks(bar.ax.yaxis, low, high)


def scaling(axes: Any, predictions: "list[Prediction]") -> None:
    ranks, (unit, size) = [one.ranks for one in predictions], unit_of(min(one.best.seconds for one in predictions))
    low, best, high = (
        np.array([getattr(one.best, part) for one in predictions]) / size for part in ("low", "seconds", "high")
    )
    classical, ideal = best * [one.best.speedup for one in predictions], best[0] * ranks[0] / np.array(ranks)
    axes.fill_between(ranks, low, high, color="0.87", label="90% interval")
    axes.plot(ranks, best, "ko-", label="best setting")
    axes.plot(ranks, classical, "s--", color=_COLOURS["latency"], label="classical method")
    axes.plot(ranks, ideal, ":", color="0.4", label="perfect scaling")
    limits = low.min() / 2 or 1e-9, 1.4 * max(high.max(), classical.max()) or 1.0
    axes.set(yscale="log", ylim=limits, xlabel="ranks", ylabel=f"time ({unit})")
    _plain_ticks(axes.yaxis, *limits)
    _powers_of_two(axes, ranks)
    _legend(axes)


def machine_fit(axes: Any, machine: Machine, ranks: int) -> None:
    """Measured allreduces, the links' α and β through the schedule, and what the prediction used."""
    curves = machine.allreduce[:: -(-len(machine.allreduce) // _MOST_CURVES) or 1]
    sizes = np.geomspace(WORD_BYTES, max((curve.bytes[-1] for curve in curves), default=1 << 20), 40)
    words = np.ceil(sizes / WORD_BYTES).astype(int).tolist()
    for curve, colour in zip(curves, _COLOURS.values(), strict=False):
        network = Network(machine, curve.ranks)
        axes.plot(curve.bytes, curve.microseconds, "o", markersize=3.5, color=colour, label=f"{curve.ranks:,} ranks")
        axes.plot(sizes, [1e6 * network.scheduled("allreduce", count) for count in words], color=colour, linewidth=1)
    network = Network(machine, max(ranks, 2))
    used = [1e6 * network.cost("allreduce", count).seconds or np.nan for count in words]
    axes.plot(sizes, used, "k--", label=f"used for {network.ranks:,}")
    axes.set(xscale="log", xlabel="size of an allreduce (bytes)", ylabel="time (us)")
    if np.isfinite(used).any():
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis, *axes.get_ylim())
    _legend(axes)


def timeline(axes: Any, meetings: "list[Meeting]") -> None:
    ranks, end = min(len(meetings[0].entered), _MOST_RANKS), float(meetings[-1].left.max())
    unit, size = unit_of(end)
    for rank in range(ranks):
        spans: dict[str, list[tuple[float, float]]] = {"compute": [], "waiting": [], "messages": []}
        for one in meetings:
            entered, left = one.entered[rank], one.left[rank]
            moving = max(entered, left - one.latency - one.bandwidth)
            edges = entered - one.stage.compute[rank], entered, moving, left
            for own, start, stop in zip(spans.values(), edges, edges[1:], strict=False):
                own.append((start / size, (stop - start) / size))
        for (name, own), colour in zip(spans.items(), (_COLOURS["compute"], "0.8", _COLOURS["latency"]), strict=True):
            axes.broken_barh(own, (rank - 0.4, 0.8), color=colour, linewidth=0, label=None if rank else name)
    axes.set_yticks(range(0, ranks, -(-ranks // 8)))
    axes.set(xlabel=f"time ({unit})", ylabel="rank", xlim=(0, end / size or 1), ylim=(ranks - 0.5, -0.5))
    _legend(axes)
