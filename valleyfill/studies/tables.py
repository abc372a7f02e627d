"""Runs as printed tables: means over the seeds, with their spread."""

import math
import textwrap
from collections.abc import Callable, Collection, Sequence

import polars as pl

from valleyfill.broker.problem.goals import GOALS
from valleyfill.central.optimum import ACCURACY
from valleyfill.results.views.wording import amount, size
from valleyfill.settings.flags import spelled
from valleyfill.studies.sweeping.byte_counts import SOCKETS, VEHICLES, counts_in
from valleyfill.studies.sweeping.design import column, word
from valleyfill.studies.sweeping.gaps import CERTIFIED, HULL
from valleyfill.support.wording import listed

_WIDTH = 100
_SCALES = {"kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
_BEHIND_KWH = 1e-3
_MEANINGS = {
    HULL: "the optimum over the convex hulls of the vehicles' sets",
    CERTIFIED: "the best lower bound that was certified for the scenario, which may be loose",
    None: "unknown, since some agent cannot give its part of a lower bound",
}


class Means:
    """A table with a line for each method and each combination of these settings."""

    def __init__(self, runs: pl.DataFrame, settings: Sequence[str]) -> None:
        self._runs, self._by = runs, ["method", *map(column, settings)]
        lines = runs.select(self._by).unique(maintain_order=True)
        marked = [self.any(mark) for mark in marks(runs)]
        self.columns = {
            "Method": [
                word(method) + " !" * breaks + " <" * behind
                for method, breaks, behind in zip(lines["method"], *marked, strict=True)
            ],
            **{spelled(name): list(map(word, lines[column(name)])) for name in settings},
        }

    def has(self, name: str) -> bool:
        return name in self._runs.columns and self._runs[name].is_not_null().any()

    def any(self, condition: pl.Expr) -> list[bool]:
        return self._each(condition.any()).to_list()

    def add(
        self, title: str, value: pl.Expr, text: Callable[[float], str], spread: bool = True
    ) -> None:
        """Add a column of means. One is blank if any seed's value is, as it would mislead."""
        means = self._each(pl.when(value.null_count() == 0).then(value.mean()))
        texts = ["-" if mean is None else text(mean) for mean in means]
        deviations = self._each(value.std())
        if spread and (deviations > 1e-9).any():
            parts = list(map(_with_spread, texts, deviations))
            width = max(len(after) for _, after in parts)
            texts = [before + after.ljust(width) for before, after in parts]
        self.columns[title] = texts

    def add_gaps(self) -> None:
        gap = pl.col("gap")
        self.add("Gap", gap, gap_text, spread=False)
        if self._runs["seed"].n_unique() > 1:
            self.add("Worst gap", pl.when(gap.is_not_null()).then(gap.max()), gap_text, False)

    def add_traffic(self, by_direction: bool) -> None:
        """A run with a link has the vehicles' bytes only: its sockets carry the simulation."""
        for count in counts_in(self._runs):
            if count is SOCKETS:
                messages = pl.when(count.applies).then(
                    pl.col("messages_down") + pl.col("messages_up")
                )
                self.add("Messages", messages, mean_count, spread=False)
            both, down, up = count.titles
            shown = {down: count.down, up: count.up} if by_direction else {both: count.both}
            for title, value in shown.items():
                self.add(title, value, size)

    def add_those_known(self, titles: dict[str, str]) -> None:
        for name, title in titles.items():
            if self.has(name):
                counts = self._runs[name].dtype.is_integer()
                self.add(title, pl.col(name), mean_count if counts else amount)

    def __str__(self) -> str:
        return table(list(self.columns), list(zip(*self.columns.values(), strict=True)))

    def _each(self, figure: pl.Expr) -> pl.Series:
        return self._runs.group_by(self._by, maintain_order=True).agg(_figure=figure)["_figure"]


def _with_spread(mean: str, deviation: float | None) -> tuple[str, str]:
    """`488.0` and `±3.2 kB`. The deviation has two digits, unless the mean is not that exact."""
    number, space, unit = mean.partition(" ")
    if mean == "-" or deviation is None:
        return number, space + unit
    deviation /= _SCALES.get(unit, 1.0)
    digits = 1 - math.floor(math.log10(deviation)) if deviation > 1e-9 else 0
    decimals = max(0, min(digits, len(number.partition(".")[2]) or 1))
    text = f"{deviation:.1g}" if "e" in number else f"{deviation:,.{decimals}f}"
    return number, f"±{text}{space}{unit}"


def marks(runs: pl.DataFrame) -> list[pl.Expr]:
    """Whether a run breaks hard limits, and whether it delivers less than another."""
    return [
        pl.col(name) > least if name in runs.columns else pl.col("run") < 0
        for name, least in (("method_breaches", 0), ("less_kwh", _BEHIND_KWH))
    ]


def explain_gaps(runs: pl.DataFrame) -> str:
    if "less_kwh" not in runs.columns:
        return _explain_one_bound(runs)
    plain = runs.filter(pl.col("less_kwh").is_null())
    text = (
        "Under a goal, a run's gap is objective / bound - 1, with the best bound that was "
        "certified for schedules that keep the limits and deliver at least as much. It may be "
        "loose."
    )
    if "bound_model" in runs.columns:
        text += " On a pandapower grid it holds for the linear model only."
    for name, goal in GOALS.items():
        if goal.energy_only and "goal" in runs.columns and name in runs["goal"].cast(pl.String):
            text += f" For the goal {name}, it is the most that can be delivered / what was - 1."
    return f"{_explain_one_bound(plain)} {text}" if len(plain) else text


def _explain_one_bound(runs: pl.DataFrame) -> str:
    kinds = runs["bound_kind"].unique(maintain_order=True).to_list()
    against = "; or, where bound_kind in the CSV says so, ".join(_MEANINGS[kind] for kind in kinds)
    text = f"Gaps are L / L_lower - 1. For all runs on one scenario L_lower is {against}."
    bounds = runs["lower_bound"].drop_nulls()
    if bounds.n_unique() == 1:
        text = f"{text[:-1]}: {objective_text(bounds[0])} kW²·h."
    if (bounds <= 0).any():
        text += " There is no gap where it is not positive: compare the objectives."
    if len(weights := runs["limit_weight"].drop_nulls().unique()) == 1:
        text += (
            f" L includes the limit's penalty, with --limit-weight {word(weights[0])} for every "
            "method."
        )
    return text


def explain_traffic(runs: pl.DataFrame) -> str:
    notes = {
        SOCKETS.name: "Messages and bytes are those at the coordinator's sockets, with set-up, "
        "repeats and closing. A broadcast counts once for each process.",
        VEHICLES.name: "Vehicle bytes are all that the vehicles' links carry, with set-up, "
        "closing, packet headers and lost packets. A true broadcast counts once for each cell.",
    }
    return " ".join(notes[count.name] for count in counts_in(runs))


def explain_marks(runs: pl.DataFrame) -> list[str]:
    notes = []
    breaking, behind = map(runs.filter, marks(runs))
    if len(breaking):
        notes.append(
            "! Breaks hard limits. So it has no gap, and its energy, peak and cost are not to be "
            "ranked with the others'."
        )
    if len(behind):
        worst = behind.group_by("method", maintain_order=True).agg(pl.col("less_kwh").max())
        by = listed([f"{method} by up to {amount(kwh, 'kWh')}" for method, kwh in worst.rows()], 9)
        notes.append(
            f"< Delivers less than another run that keeps the limits: {by}. That alone can lower "
            "its peak and cost."
        )
    return notes


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """Plain columns that are never cut to fit a terminal, since a cut number is a wrong one."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def gap_text(gap: float | None) -> str:
    if gap is None:
        return "-"
    return f"<{ACCURACY:g}" if gap < ACCURACY else f"{gap:.1e}"  # the bound's own error, below that


def objective_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e9 else f"{value:,.10g}"


def mean_count(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.1f}"


def seeds_text(seeds: Sequence[int], spread: bool = False) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    which = f"{seeds[0]} to {seeds[-1]}" if isinstance(seeds, range) else listed(seeds)
    return f"means{' ± standard deviations' * spread} over seeds {which}"
