"""`valleyfill report`."""

from typing import Annotated

from valleyfill.cli.options import OtherFolder, RunFolder
from valleyfill.settings.flags import Option


def command(
    folder: RunFolder,
    out: OtherFolder = None,
    overwrite: Annotated[bool, Option(help="Replace a report that --out already holds.")] = False,
) -> None:
    """Draw report.html and the plots from the results of a run."""
    from valleyfill.results.files.folder import REPORT, REPORT_FILES, derived_target, staged
    from valleyfill.results.loading import read_run

    data = read_run(folder)
    from valleyfill.results.views.report import write_report  # slow to import, so after the check

    target, overwrite = derived_target(folder, out, overwrite)
    with staged(target, overwrite=overwrite, names=REPORT_FILES) as stage:
        write_report(data, stage)
    print(target / REPORT)
