"""`valleyfill export`."""

import sys
from typing import Annotated, Any

from valleyfill.cli.options import OtherFolder, RunFolder, with_flags
from valleyfill.results.exports.options import OcppOptions
from valleyfill.results.files.folder import EXPORT_FILES, derived_target
from valleyfill.settings.flags import Option


@with_flags(OcppOptions)
def command(
    folder: RunFolder,
    format: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(EXPORT_FILES)}.")],
    out: OtherFolder = None,
    overwrite: Annotated[bool, Option(help="Replace an export that --out already holds.")] = False,
    **options: Any,
) -> None:
    """Write the results of a run as OCPP charging profiles or Parquet tables."""
    from valleyfill.results.exports.export import export
    from valleyfill.results.loading import read_run

    data = read_run(folder)
    target, overwrite = derived_target(folder, out, overwrite)
    paths, notes = export(data, target, format, overwrite, options)
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    for path in paths:
        print(path)
