"""How often nominal 95% intervals contain the exact answer: the table in docs/statistics.md.

python benchmarks/intervals.py [EXPERIMENTS]
"""

import sys
import warnings

import mcqueue as mq
from mcqueue.studies.coverage import TECHNIQUES

E = mq.Exponential


def queue(load, servers=1, service=None):
    def model(pace):
        arrivals = mq.Poisson(rate=load * servers * pace)
        return mq.Network([mq.Station("q", arrivals=arrivals, service=service or E(mean=1), servers=servers)])

    return model


def blocked_line(pace):
    machines = [mq.Station(name, service=E(mean=1 / pace), buffer=1) for name in "bc"]
    return mq.Network([mq.Station("a", arrivals="saturated", service=E(mean=1)), *machines])


def closed_network(pace):
    return mq.Network(
        [
            mq.Station("cpu", service=E(mean=0.5 / pace), initial=6, next={"disk": 0.6, "tape": 0.4}),
            mq.Station("disk", service=E(mean=0.7), next="cpu"),
            mq.Station("tape", service=E(mean=2), servers=2, next="cpu"),
        ]
    )


# Each model is studied at the second pace, and paired with the first.
CASES = {
    "M/M/1, load 0.5": (queue(0.5), "waiting_time", {"precision": 0.01}),
    "M/M/1, load 0.9": (queue(0.9), "waiting_time", {"precision": 0.03}),
    "M/M/4, load 0.8": (queue(0.8, 4), "waiting_time", {"precision": 0.02}),
    "saturated line with blocking": (blocked_line, "system_throughput", {"precision": 0.0015}),
    "closed network": (closed_network, "system_throughput", {"precision": 0.005, "customers": 1000}),
    "M/M/1, load 0.9, 4 replications of 1,000": (
        queue(0.9),
        "waiting_time",
        {"replications": 4, "customers": 1000, "precision": 0.3},
    ),
    "M/Pareto(2.5)/1, load 0.5": (queue(0.5, 1, mq.Pareto(mean=1, shape=2.5)), "waiting_time", {"precision": 0.05}),
}


def main(experiments):
    warnings.simplefilter("ignore", mq.ResultWarning)
    print(f"| model | {' | '.join(TECHNIQUES)} | came with a warning |\n|{' --- |' * (len(TECHNIQUES) + 2)}")
    for name, (model, measure, settings) in CASES.items():
        run = {"experiments": experiments, "measure": measure, "max_replications": 1024, "seed": 1, **settings}
        study = mq.coverage_study(model, {"pace": [0.95, 1.0]}, **run).sel(pace=1).squeeze()
        shares = " | ".join(f"{share:.1%}" for share in study.coverage.values)
        print(f"| {name} | {shares} | {study.warned.values[0]:.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
