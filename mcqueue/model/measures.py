"""Every measure, declared once: its meaning, its unit and what pools it across replications."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    """A ratio in each replication. `weight` names its denominator, by which replications are pooled."""

    long_name: str
    units: str
    weight: str | None
    per_station: bool = True


def _system(long_name: str, units: str, weight: str | None) -> Measure:
    return Measure(long_name, units, weight, per_station=False)


MEASURES = {
    "waiting_time": Measure("mean wait per visit", "time", "admitted"),
    "blocked_time": Measure("mean time blocked per visit", "time", "admitted"),
    "sojourn_time": Measure("mean time at the station per visit", "time", "admitted"),
    "throughput": Measure("customers served per unit of time", "1/time", "observed_time"),
    "utilization": Measure("share of server time spent serving", "1", "observed_time"),
    "number_present": Measure("mean number at the station", "customers", "observed_time"),
    "queue_length": Measure("mean number waiting", "customers", "observed_time"),
    "wait_probability": Measure("chance of having to wait", "1", "admitted"),
    "loss_probability": Measure("chance of being turned away", "1", "offered"),
    "abandon_probability": Measure("chance of giving up", "1", "admitted"),
    "service_level": Measure("share served after a wait within the threshold", "1", "admitted"),
    "system_time": _system("mean time in the system", "time", "system_admitted"),
    "system_waiting_time": _system("mean time in the system not being served", "time", "system_admitted"),
    "system_throughput": _system("customers finished per unit of time", "1/time", "system_observed_time"),
    "system_number": _system("mean number in the system", "customers", "system_observed_time"),
}

# The account of a run with a horizon: those present at its start + arrived = left + lost + remaining.
COUNTS = {
    "customers_arrived": _system("customers who arrived", "customers", None),
    "customers_left": _system("customers who left after service", "customers", None),
    "customers_lost": _system("customers who were turned away or gave up", "customers", None),
    "customers_remaining": _system("customers present at the end", "customers", None),
}

# Each has a `quantile` dimension, and is pooled by merging histograms.
QUANTILES = {
    "waiting_time_quantile": Measure("quantile of the wait per visit", "time", None),
    "system_time_quantile": _system("quantile of the time in the system", "time", None),
}

WEIGHTS = {
    "offered": Measure("customers who came, the lost included", "customers", None),
    "admitted": Measure("customers who were let in", "customers", None),
    "observed_time": Measure("length of the observed window", "time", None),
    "system_admitted": _system("customers let into the system, or cycles begun", "customers", None),
    "system_observed_time": _system("length of the system's observed window", "time", None),
}

# With `times` these get a `time` dimension, and their values over the whole run become `<name>_overall`.
CURVES = ("number_present", "queue_length", "wait_probability", "service_level")

# With `gradients` each has a `<name>_gradient` with a `parameter` dimension.
DIFFERENTIABLE = (
    "waiting_time",
    "blocked_time",
    "sojourn_time",
    "throughput",
    "system_time",
    "system_waiting_time",
    "system_throughput",
)

REPORTED = MEASURES | COUNTS | QUANTILES
