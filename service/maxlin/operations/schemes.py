"""A request's `method` as a scheme of weights."""

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.maxlinear.bandwidth import least_mse_bandwidth
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.schemas.base import in_request, mistake
from maxlin.schemas.methods import (
    CustomMethod,
    GeneralMethod,
    KernelMethod,
    Method,
    SegmentMethod,
    default_method,
)
from maxlin.schemas.model import ModelDocument


def of_model(model: ModelDocument, budget: Budget) -> Scheme:
    """The scheme behind a model's forecasts. Only weights that follow from the stations can serve."""
    usable = not isinstance(model.method, CustomMethod) and (
        model.method is None or divisor(model.method, model) is model.network.dependence
    )
    return resolve(model.method if usable else None, model.network, budget)[1]


def resolve(asked: Method | None, network: Network, budget: Budget, places: int = 0) -> tuple[Method, Scheme]:
    """The method as the reply states it, with its defaults filled in, and its scheme."""
    method = asked or default_method(network.space.dimension(network.points))
    if isinstance(method, KernelMethod) and method.bandwidth is None:
        method = _with_best_bandwidth(method, network, budget)
    with in_request("method"):
        scheme = method.build(network)
        if isinstance(method, CustomMethod):
            if method.weights is not None and len(method.weights) != places:
                raise mistake("wrong_length", f"Give one row for each of the {places} places.", "weights")
            method = method.model_copy(update={"weights": None})
    return method, scheme


def _with_best_bandwidth(method: KernelMethod, network: Network, budget: Budget) -> KernelMethod:
    family = network.dependence.process("Choosing the bandwidth by its MSE")

    def scheme_for(bandwidth: float) -> Scheme:
        scheme = method.model_copy(update={"bandwidth": bandwidth}).build(network)
        seconds = costs.bandwidth_trial(scheme, network, family)
        budget.spend(seconds, "/method", "Give a bandwidth, or a few neighbours.")
        return scheme

    return method.model_copy(update={"bandwidth": least_mse_bandwidth(family, network.points, scheme_for)})


def divisor(method: Method, model: ModelDocument) -> Dependence | None:
    """The norms by which the method divides its raw weights, if it does."""
    if isinstance(method, SegmentMethod) and method.norm is not None:
        with in_request("method", "norm"):
            return model.bind(method.norm, model.network.points)
    return None if isinstance(method, GeneralMethod) and not method.normalise else model.network.dependence
