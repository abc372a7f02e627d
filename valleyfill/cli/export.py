"""`valleyfill export`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from valleyfill.flags import spelled
from valleyfill.results.folder import EXPORT_FILES, derived_target
from valleyfill.results.ocpp import OcppOptions


def _ocpp(name: str, metavar: str | None = None) -> Any:
    """The option as `OcppOptions` declares it. None stands for one that was not given."""
    entry = next(entry for entry in fields(OcppOptions) if entry.name == name)
    spec = entry.metadata["flag"]
    return typer.Option(
        spelled(name),
        help=spec.help,
        metavar=metavar,
        rich_help_panel=spec.group,
        show_default=str(entry.default) if entry.default else False,
    )


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of a run.")],
    format: Annotated[
        str, typer.Option("--format", metavar="NAME", help=f"One of {', '.join(EXPORT_FILES)}.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.", show_default="DIR itself")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an export that --out already holds.")
    ] = False,
    unit: Annotated[str | None, _ocpp("unit", "W|A")] = None,
    volts: Annotated[float | None, _ocpp("volts", "V")] = None,
    phases: Annotated[int | None, _ocpp("phases", "N")] = None,
    max_periods: Annotated[int | None, _ocpp("max_periods", "N")] = None,
    skip_refused: Annotated[bool, _ocpp("skip_refused")] = False,
    connector: Annotated[int | None, _ocpp("connector", "N")] = None,
    tz: Annotated[str | None, _ocpp("tz", "ZONE")] = None,
    date: Annotated[str | None, _ocpp("date", "YYYY-MM-DD")] = None,
) -> None:
    """Write the results of a run as OCPP charging profiles or Parquet tables."""
    from valleyfill.results.export import export
    from valleyfill.results.reading import read_run

    options = {
        "unit": unit,
        "volts": volts,
        "phases": phases,
        "max_periods": max_periods,
        "skip_refused": skip_refused,
        "connector": connector,
        "tz": tz,
        "date": date,
    }
    data = read_run(folder)
    target, overwrite = derived_target(folder, out, overwrite)
    paths, notes = export(data, target, format, overwrite, options)
    for note in notes:
        typer.echo(f"warning: {note}", err=True)
    for path in paths:
        typer.echo(path)
