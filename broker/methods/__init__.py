"""The built-in distributed methods. docs/algorithms.md describes them."""

from valleyfill.broker.method import Method
from valleyfill.broker.methods.admm import Admm
from valleyfill.broker.methods.baselines import (
    Deterministic,
    Price,
    Sequential,
    Steering,
    SteeringOne,
    Uncontrolled,
)
from valleyfill.broker.methods.dual import Dual
from valleyfill.broker.methods.fast import Fast
from valleyfill.broker.methods.frank_wolfe import FrankWolfe
from valleyfill.broker.methods.paper import Paper

METHODS: dict[str, type[Method]] = {
    "paper": Paper,
    "fast": Fast,
    "uncontrolled": Uncontrolled,
    "price": Price,
    "deterministic": Deterministic,
    "sequential": Sequential,
    "steering": Steering,
    "steering-one": SteeringOne,
    "admm": Admm,
    "frank-wolfe": FrankWolfe,
    "dual": Dual,
}
