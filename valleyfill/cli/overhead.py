"""`valleyfill overhead`."""

from typing import Annotated, Any

import typer

from valleyfill.cli.options import with_flags
from valleyfill.studies.settings import NOT_FOR_STUDIES, Seeds, StudySettings, values_of


def _swept(metavar: str, help: str) -> Any:
    return typer.Option(metavar=f"{metavar},…", help=help, rich_help_panel="Sweeps")


@with_flags(StudySettings, without=NOT_FOR_STUDIES)
def command(
    methods: Annotated[str, _swept("NAME", "Each goes through every sweep.")] = "paper,fast",
    evs: Annotated[str, _swept("N", "Fleet sizes.")] = "1000,100,300",
    messages: Annotated[
        str, _swept("KIND", "An answer for each process or agent.")
    ] = "process,agent",
    profiles: Annotated[str, _swept("KIND", "Encodings of profiles.")] = "compact,dense",
    processes: Annotated[str, _swept("P", "Numbers of agent processes.")] = "2,1,4,8,16",
    loss: Annotated[str, _swept("P", "Shares of messages dropped.")] = "0,0.1,0.2",
    precision: Annotated[str, _swept("BITS", "Of g: float64, float32, 16, 8.")] = "float64",
    update_share: Annotated[str, _swept("P", "Shares of the agents that update.")] = "1",
    seeds: Seeds = 3,
    **flags: Any,
) -> None:
    """Measure messages, bytes and time as the fleet, the encoding and the network change.

    The first value of each list makes the reference run. Fleet sizes, messages and profiles are
    run in every combination. The other lists vary the reference one at a time.
    """
    settings = StudySettings(**flags)
    sweeps: dict[str, list[Any]] = {
        "evs": values_of("evs", evs, int),
        "messages": values_of("messages", messages, str),
        "profiles": values_of("profiles", profiles, str),
        "processes": values_of("processes", processes, int),
        "loss": values_of("loss", loss, float),
        "precision": values_of("precision", precision, str),
        "update_share": values_of("update_share", update_share, float),
    }
    names = values_of("methods", methods, str)
    from valleyfill.studies.overhead import STUDY, overhead

    STUDY.present(settings, lambda log: overhead(settings, names, sweeps, seeds, log))
