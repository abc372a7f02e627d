"""`network.npz`: the limits as rows over the nodes, which an export needs in order to keep them."""

from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from valleyfill.broker.problem.network import Network
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Floats, Ints
from valleyfill.results.data import LimitResults

# In format 1 every row has all its entries. 2 adds `_OPTIONAL`, with such rows still. In 3 a row
# leaves out what `above` implies, and each of `_OPTIONAL` is there only if the network has it.
FORMAT = 3
_OPTIONAL = ("export_kw", "above")
_ARRAYS = ("limit_of", "node_of", "coefficient", "base_kw", "cap_kw")


def write_network(limits: LimitResults, path: Path) -> None:
    arrays = {name: getattr(limits.network, name) for name in _ARRAYS + _OPTIONAL}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    format = 1 if arrays.keys().isdisjoint(_OPTIONAL) else FORMAT
    arrays |= {"node": limits.node, "base_loading": limits.base_loading}
    np.savez(path, format=format, nodes=np.array(limits.network.nodes, str), **arrays)


def read_network(
    path: Path, limits: list[str], slots: int, vehicles: int
) -> tuple[Network, Ints, Floats]:
    """The network, the vehicles' nodes and the base loading. `ValueError` if it is damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            found = int(stored["format"])
            optional = [name for name in _OPTIONAL if found == 2 or name in stored]
            names = ("nodes", "node", "base_loading", *_ARRAYS, *optional)
            arrays = {name: stored[name] for name in names if 1 <= found <= FORMAT}
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError):
        raise ValueError(f"{path.name} cannot be read") from None
    if not 1 <= found <= FORMAT:
        raise InputError(f"{path} has format {found}, and this version reads 1 to {FORMAT}")
    node, nodes = arrays.pop("node"), arrays.pop("nodes").tolist()
    base_loading = arrays.pop("base_loading")
    network = Network(nodes, limits, **arrays)
    indexes = ((node, nodes), (network.node_of, nodes), (network.limit_of, limits))
    if not (
        network.base_kw.shape == network.cap_kw.shape == base_loading.shape == (len(limits), slots)
        and network.limit_of.shape == network.node_of.shape == network.coefficient.shape
        and (network.export_kw is None or network.export_kw.shape == network.cap_kw.shape)
        and (network.above is None or _leads_up(network.above, len(limits)))
        and node.shape == (vehicles,)
        and all(((index >= 0) & (index < len(names))).all() for index, names in indexes)
    ):
        raise ValueError(f"{path.name} does not match limits.csv and vehicles.csv")
    return _nested(network) if found == 2 else network, node, base_loading


def _nested(network: Network) -> Network:
    """A network of format 2, without the entries that `above` implies."""
    above, export_kw = network.above, network.export_kw
    assert above is not None and export_kw is not None
    if np.isnan(export_kw[above >= 0]).all():  # nothing is curtailed below another limit
        return replace(network, above=None)
    count, limit_of, node_of = len(network.nodes), network.limit_of, network.node_of
    own = ~np.isin(limit_of * count + node_of, above[limit_of] * count + node_of)
    a = network.coefficient[own]
    return replace(network, limit_of=limit_of[own], node_of=node_of[own], coefficient=a)


def _leads_up(above: Ints, limits: int) -> bool:
    """Whether it has an entry for each limit, and no loop."""
    if above.shape != (limits,) or not ((above >= -1) & (above < limits)).all():
        return False
    far = np.append(above, -1)
    for _ in range(limits.bit_length()):
        far = far[far]
    return bool(far.max() < 0)
