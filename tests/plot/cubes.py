"""Small cubes with awkward contents, made once for each process."""

import functools
import math
import warnings

import mcqueue as mq

NAMES = ["<b>", "$x$", "[red]", "_hidden", "=1+1"]


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.ResultWarning)
        return function(*arguments, **keywords)


def desk(load, places=math.inf, order="fcfs"):
    service = mq.Exponential(mean=1)
    return mq.Network(
        [mq.Station("desk", arrivals=mq.Poisson(rate=load), service=service, buffer=places, discipline=order)]
    )


@functools.cache
def desks():
    """M/M/1/K, with axes out of order. Load 1.2 has no steady state where there is room for all."""
    grid = {"load": [0.6, 0.3, 1.2], "places": [0, math.inf, 2], "order": ["fcfs", "lcfs"]}
    return quietly(mq.sweep, desk, grid, replications=16, customers=2000, warmup=200)


@functools.cache
def summary():
    return quietly(mq.summarize, desks())


def awkward(label="<b>", speed=1):
    service = mq.Exponential(mean=0.5 / speed)
    classes = {name: mq.CustomerClass(arrivals=mq.Poisson(rate=0.2)) for name in NAMES[:2] + NAMES[3:4]}
    first = mq.Station(NAMES[0], service=service, classes=classes)
    return mq.Network([first, *(mq.Station(name, service=service) for name in NAMES[1:])])


@functools.cache
def awkward_cube():
    grid = {"label": NAMES, "speed": [1, 2]}
    return quietly(mq.sweep, awkward, grid, replications=4, customers=200, warmup=20, quantiles=[0.9])


def shifts(most=6):
    servers = mq.Steps(values=[3, most, 4], every=2)
    return mq.Network(
        [mq.Station("desk", arrivals=mq.Poisson(rate=2), service=mq.Exponential(mean=1), servers=servers)]
    )


@functools.cache
def days():
    return quietly(mq.sweep, shifts, {"most": [6, 9]}, times=[0, 1, 2, 3, 4, 5, 6], wait_within=0.2, replications=400)
