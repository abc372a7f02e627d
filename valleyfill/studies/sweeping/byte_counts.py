"""Whose bytes a study shows. With a link they are the vehicles', as the sockets only simulate."""

from typing import NamedTuple

import polars as pl

LINKED = pl.col("network_seconds").is_not_null()  # of a run, or of a round


class ByteCount(NamedTuple):
    """Its expressions are blank in the rows to which it does not apply."""

    name: str  # in the column `bytes_of`
    label: str  # of an axis
    titles: tuple[str, str, str]  # of a printed table's columns: both directions, down, up
    applies: pl.Expr
    prefix: str  # of the columns in the CSV files

    @property
    def down(self) -> pl.Expr:
        return pl.when(self.applies).then(f"{self.prefix}bytes_down")

    @property
    def up(self) -> pl.Expr:
        return pl.when(self.applies).then(f"{self.prefix}bytes_up")

    @property
    def both(self) -> pl.Expr:
        return self.down + self.up


SOCKETS = ByteCount(
    "sockets", "Bytes at the coordinator's sockets", ("Bytes", "Down", "Up"), ~LINKED, ""
)
VEHICLES = ByteCount(
    "vehicles",
    "Bytes on the vehicles' links",
    ("Vehicle bytes", "Vehicle down", "Vehicle up"),
    LINKED,
    "vehicle_",
)


def counts_in(rows: pl.DataFrame) -> list[ByteCount]:
    """Those that apply to some of these runs or rounds. The two never share a column or an axis."""
    return [count for count in (SOCKETS, VEHICLES) if rows.select(count.applies.any()).item()]
