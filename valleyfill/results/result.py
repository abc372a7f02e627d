"""The public face of a finished run."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats
from valleyfill.results.data import RunData
from valleyfill.results.files.folder import REPORT_FILES, RESULT_FILES, RUN, AnyPath, staged
from valleyfill.results.files.parts import Part, move_parts, named
from valleyfill.results.files.recipe import Recipe, read_recipe, recipe_of_summary
from valleyfill.results.views.headlines import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from polars import DataFrame


class Result:
    """A finished run, from `valleyfill.run` or `valleyfill.load`.

    The tables are polars data frames with the columns of the CSV files of the same names.
    """

    def __init__(
        self, data: RunData, recipe: Recipe | None = None, parts_in: Path | None = None
    ) -> None:
        self._data = data
        self._recipe = recipe
        self._parts_in = parts_in and parts_in.absolute()  # if `data` lacks the vehicles

    @classmethod
    def open(cls, folder: AnyPath) -> "Result":
        """The result that `save` or `--out` wrote into a folder."""
        from valleyfill.results.loading import read_run

        return cls(read_run(Path(folder)), read_recipe(Path(folder)))

    @property
    def summary(self) -> dict[str, Any]:
        """The run's figures and settings: the contents of `summary.json`."""
        return self._data.summary

    @cached_property
    def schedule(self) -> "DataFrame":
        """A row for each stretch of constant nonzero power, in fleet order."""
        return self._frame("schedule")

    @cached_property
    def load(self) -> "DataFrame":
        """A row for each slot: the base load, the vehicles' load and the totals."""
        return self._frame("load")

    @cached_property
    def rounds(self) -> "DataFrame":
        """A row for each round: the objective after it, its traffic and its time."""
        return self._frame("rounds")

    @cached_property
    def vehicles(self) -> "DataFrame":
        """A row for each vehicle: the energy that it asked for and got, and its status."""
        return self._frame("vehicles")

    @cached_property
    def traffic(self) -> "DataFrame":
        """Messages and bytes by phase, round, direction and kind."""
        return self._frame("traffic")

    @cached_property
    def limits(self) -> "DataFrame":
        """A row for each hard limit and slot: its loading, and its shadow price."""
        return self._frame("limits")

    @cached_property
    def decisions(self) -> "DataFrame":
        """A row for each plan of an online run: its cause, its rounds and its traffic."""
        return self._frame("decisions")

    def profiles(self) -> Floats:
        """Power in kW, with a row for each row of `vehicles` and a column for each slot."""
        vehicle, start, stop, milliwatts = self._whole.schedule.unpack()
        slots = self._data.horizon.slots
        # Whole milliwatts add up exactly in floats, so one array serves from start to end.
        power = np.zeros((len(self._whole.vehicles.ids), slots))
        power[vehicle, start] = milliwatts
        ends = stop < slots
        power[vehicle[ends], stop[ends]] -= milliwatts[ends]
        np.cumsum(power, axis=1, out=power)
        power /= MILLIWATTS_PER_KW
        return power

    def plot(self, name: str = "load") -> "Figure":
        """A matplotlib figure: `load`, `rounds`, `schedule`, `traffic`, `limits` or `online`."""
        from valleyfill.results.views.contents import panels
        from valleyfill.results.views.plots import draw

        return draw(panels(self._data_for(name), name), self._data.horizon)

    def save(self, folder: AnyPath, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the result files, all or none. `report=False` leaves out the report and plots."""
        Result(self._whole, self._recipe)._store(folder, overwrite, report)

    def export(
        self, folder: AnyPath, format: str, *, overwrite: bool = False, **options: Any
    ) -> list[Path]:
        """Write `ocpp1.6`, `ocpp2.0.1` or `ocpp2.1` profiles, or `parquet`; return the files.

        The options are the flags of `valleyfill export`: `unit="A"`, `max_periods=32`, and so on.
        """
        from valleyfill.results.exports.export import export

        paths, notes = export(self._whole, Path(folder), format, overwrite, options)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return paths

    def __repr__(self) -> str:
        return f"<Result: {title(self._data)}>"

    def _repr_html_(self) -> str | None:
        from valleyfill.results.views.notebook import summary_html

        if self._data.agent_only:
            return None
        names = ("load",) if self._data.limits is None else ("load", "limits")
        return summary_html(self._data, {name: self.plot(name) for name in names})

    @cached_property
    def _whole(self) -> RunData:
        """With the vehicles. A run leaves its parts unread, since they may not fit in memory."""
        if self._parts_in is None:
            return self._data
        from valleyfill.results.loading import read_run

        data = read_run(self._parts_in)
        if any(data.summary.get(key) != self.summary[key] for key in ("inputs_digest", "seconds")):
            raise InputError(f"another run has replaced this one's parts in {self._parts_in}")
        return data

    def _data_for(self, name: str) -> RunData:
        return self._whole if name in ("schedule", "vehicles") else self._data

    def _store(
        self, folder: AnyPath, overwrite: bool, report: bool, parts: Sequence[Part] = ()
    ) -> None:
        from concurrent.futures import ThreadPoolExecutor

        from valleyfill.results.files.writing import write_run

        files, inputs = self._recipe or recipe_of_summary(self.summary)
        names = [*RESULT_FILES, *files, *(REPORT_FILES if report else ())]
        names += [f"{name}.csv" for name in self._data.further_tables]
        digests = {name: table.sha256 for name, table in named(parts).items()}
        with (
            staged(
                folder,
                overwrite=overwrite,
                names=names,
                replaces=RUN,
                inputs=inputs,
                digests=digests,
            ) as stage,
            ThreadPoolExecutor(1) as pool,
        ):
            # polars writes without the interpreter's lock, so the plots are drawn meanwhile.
            drawing = pool.submit(self._write_report, stage) if report else None
            write_run(self._data, stage, bool(parts))
            if parts:
                move_parts(parts, self._data, stage)
            for name, content in files.items():
                (stage / name).write_bytes(content)
            if drawing:
                drawing.result()

    def _write_report(self, folder: Path) -> None:
        from valleyfill.results.views.report import write_report

        write_report(self._data, folder)

    def _frame(self, name: str) -> "DataFrame":
        from valleyfill.results.frames import Frame
        from valleyfill.results.tables import frame

        return Frame(frame(self._data_for(name), name))


def open_lazily(folder: Path) -> Result:
    """Like `load`, but any parts are read only when they are needed."""
    from valleyfill.results.loading import read_run

    data = read_run(folder, with_parts=False)
    return Result(data, read_recipe(folder), None if len(data.vehicles.ids) else folder)


load = Result.open
