"""Whole runs in one process, without sockets, which takes a few hundredths of a second."""

from valleyfill.agents.hosting.host import Host
from valleyfill.agents.hosting.population import Population
from valleyfill.broker.rounds.coordinator import Coordinator
from valleyfill.central.in_process import coordinate_in_process
from valleyfill.protocol.traffic import Traffic
from valleyfill.running.case import local_case
from valleyfill.running.coordinating import Ending
from valleyfill.running.logger import Logger
from valleyfill.running.own_results import own_results_folder, with_vehicles
from valleyfill.running.summing.summary import make_result
from valleyfill.settings import OutputSettings, RunSettings


def run(**flags):
    """Like `valleyfill.run`."""
    log = Logger(OutputSettings(quiet=True))
    case = local_case(RunSettings(**{"mix": "flexible", "processes": 1, **flags}), log)
    plan = case.plan

    def populate(welcome):
        return Population(case.fleet, plan.horizon, case.catalog, plan.seed, False, welcome.nodes)

    coordinator = Coordinator(plan, lambda: 0.0, log, Traffic())
    with own_results_folder() as folder:
        own = folder / "0" if plan.private else None
        outcome = coordinate_in_process(coordinator, Host("0", populate, own_results=own))
        outcome = with_vehicles(outcome, plan, [own]) if plan.private else outcome
    return make_result(case, Ending(outcome), log)
