"""A sweep's table of rounds: how far each iterate is from the optimum, and what it has cost."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from valleyfill.broker.problem.goals import goal_named
from valleyfill.broker.rounds.iteration_stats import Iterate
from valleyfill.results.tables import column_type
from valleyfill.studies.sweeping.byte_counts import LINKED, SOCKETS, VEHICLES
from valleyfill.studies.sweeping.trials import Trial

# A run that an earlier version kept may lack these.
_NEWER = (*Iterate._fields, "vehicle_bytes_down", "vehicle_bytes_up")
_OF_RUNS = (
    *("objective", "lower_bound", "delivered_kwh", "less_kwh", "method_breaches", "private_cost"),
    *("setup_bytes", "vehicle_setup_bytes", "network_setup_seconds"),
)
_IS_LAST = pl.col("round") == pl.col("round").max().over("run")


def rounds_table(
    runs: pl.DataFrame, trials: Sequence[Trial], histories: Sequence[dict[str, list[Any]]]
) -> pl.DataFrame:
    parts = (
        pl.DataFrame(history, {name: column_type(name) for name in history}).select(
            pl.lit(number, pl.Int64).alias("run"), pl.all()
        )
        for number, history in enumerate(histories, 1)
    )
    newer = pl.DataFrame(schema={name: column_type(name) for name in ("network_seconds", *_NEWER)})
    history = pl.concat([*parts, newer], how="diagonal")
    keys = runs.columns[: runs.columns.index("seed") + 1]
    rounds = _of_runs(runs, trials, keys).join(history, "run", maintain_order="right")
    on_sockets = pl.col("run_setup_bytes") + SOCKETS.both.cum_sum().over("run")
    on_links = pl.col("run_vehicle_setup_bytes") + VEHICLES.both.cum_sum().over("run")
    seconds = pl.col("network_seconds").cum_sum().over("run")
    # The columns of earlier versions keep their places.
    first = [*keys, *history.columns[1 : history.columns.index("wait_seconds") + 1]]
    return rounds.select(
        *first,
        pl.when(LINKED).then(on_links).otherwise(on_sockets).cast(pl.Int64).alias("bytes_so_far"),
        _gap().alias("gap"),
        *(name for name in history.columns if name not in (*first, *_NEWER)),
        *_NEWER,
        "reference",
        distance=_distance(),
        less_kwh=_less_kwh(),
        bytes_of=pl.when(LINKED).then(pl.lit(VEHICLES.name)).otherwise(pl.lit(SOCKETS.name)),
        network_seconds_so_far=pl.col("run_network_setup_seconds") + seconds,
    )


def _of_runs(runs: pl.DataFrame, trials: Sequence[Trial], keys: Sequence[str]) -> pl.DataFrame:
    """What a round is measured by: its run's figures as `run_…`, and the best on its scenario."""
    figures = {
        f"run_{name}": (pl.col(name) if name in runs.columns else pl.lit(None)).cast(pl.Float64)
        for name in _OF_RUNS
    }
    within = pl.col("run_method_breaches").fill_null(0) == 0
    return runs.select(
        *keys,
        **figures,
        scenario=pl.Series([trial.scenario for trial in trials]),
        has_goal=pl.Series([bool(trial.settings.has_goal) for trial in trials]),
        energy_only=pl.Series([goal_named(trial.settings.goal).energy_only for trial in trials]),
    ).with_columns(
        # Under limits the highest bound is that of the run which keeps them and delivers the most.
        reference=pl.col("run_lower_bound").max().over("scenario"),
        best_kwh=pl.when(within).then("run_delivered_kwh").max().over("scenario"),
    )


def _distance() -> pl.Expr:
    """|objective − reference|. Over a limit or short of energy, an iterate can lie below."""
    objective, final = pl.col("objective"), pl.col("run_objective")
    # A method that hears no sums by node learns of curtailment and own costs only at the end.
    complete = (objective.last().over("run") - final).abs() <= 1e-6 * (1 + final.abs())
    value = pl.when(complete).then(objective).when(_IS_LAST & objective.is_not_null()).then(final)
    return (value - pl.col("reference")).abs()


def _gap() -> pl.Expr:
    """The distance as a share: for the goal energy, of what is delivered."""
    whole = pl.when("energy_only").then("delivered_kwh").otherwise("reference")
    # Without a goal only rounding puts an iterate below, and the last gap is to be the run's.
    plain = (pl.col("objective") / whole - 1).clip(0.0)
    return pl.when(whole > 0).then(pl.when("has_goal").then(_distance() / whole).otherwise(plain))


def _less_kwh() -> pl.Expr:
    """With wishes or losses, the energy that is drawn does not say how much of the need is met."""
    kwh = pl.col("delivered_kwh")
    return (
        pl.when(~pl.col("has_goal") | kwh.is_null())
        .then(None)
        .when(pl.col("run_private_cost").is_null())
        .then((pl.col("best_kwh") - kwh).clip(0.0).round(6))
        .when(_IS_LAST)
        .then("run_less_kwh")
    )
