"""What each vehicle's model can do, and what the vehicles' power means for a network."""

from typing import Literal

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import built_in, having
from valleyfill.agents.models.switched.mincurrent import MIN_KW
from valleyfill.agents.wishes import wish
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.rows import Rows
from valleyfill.protocol.units import Flags, Floats, Ints


def having_trait(
    fleet: Fleet, *traits: Literal["battery", "minimum", "any_power", "pauses"]
) -> Flags:
    """The rows of the built-in models with any of these traits."""
    names = {name for trait in traits for name in having(trait, fleet.model_names)}
    return np.array([name in names for name in fleet.model_names], np.bool_)[fleet.model]


def pausing(fleet: Fleet) -> Flags:
    """Those that only charge, and may do so in any slots. A model's own column may forbid some."""
    names = having("any_power", fleet.model_names) + having("pauses", fleet.model_names)
    free = [
        name in names and set(built_in(name).own_columns) <= {"min_kw"}
        for name in fleet.model_names
    ]
    return np.array(free, np.bool_)[fleet.model] & ~having_trait(fleet, "battery")


def least_kw(fleet: Fleet) -> Floats:
    """The power under which each cannot charge, but for what is left over at its end."""
    minimum = np.nan_to_num(wish(fleet, "min_kw"), nan=MIN_KW)
    least = np.where(having_trait(fleet, "minimum"), minimum, fleet.max_kw)
    return np.where(having_trait(fleet, "any_power"), 0.0, least)


def nodes_of(network: Network, fleet: Fleet) -> Ints:
    """Each vehicle's place among the network's nodes."""
    if network.nodes == [""]:
        return np.zeros(len(fleet), np.int64)
    places = {name: place for place, name in enumerate(network.nodes)} | network.aliases
    return np.array([places[name] for name in fleet.labels["node"]], np.int64)


def by_node(network: Network, fleet: Fleet, power: Ints) -> Ints:
    """Vehicles × slots, added up to nodes × slots."""
    sums = np.zeros((len(network.nodes), power.shape[1]), np.int64)
    np.add.at(sums, nodes_of(network, fleet), power)
    return sums


def breaks(network: Network | None, fleet: Fleet, power: Ints) -> bool:
    """Whether these milliwatts break a limit, or make a breach worse."""
    if network is None:
        return False
    rows = Rows(network)
    return bool(rows.broken(rows.loads(by_node(network, fleet, power))).any())
