"""`mcqueue fit`: from a log to the text of a starting experiment file."""

import json
import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mcqueue.fitting.demand import Day, daily_rates, rate_drifts
from mcqueue.fitting.laws import autocorrelation, misfit, ranked_fits
from mcqueue.fitting.logs import Log, read_log
from mcqueue.model import checks
from mcqueue.model.distributions import Exponential, Floats
from mcqueue.model.errors import InputError, ResultWarning
from mcqueue.model.units import SECONDS_IN
from mcqueue.model.values import MOST_SERVERS
from mcqueue.tabular.options import TableOptions, option
from mcqueue.tabular.text import reading

FEWEST_TIMES = 2
FEW_TIMES = 30
ASSUMED_LOAD = 0.85  # servers and arrivals that a log does not show are chosen to stay within this
_KEPT_QUANTILES = 500


@dataclass
class _Draft:
    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def comment(self, text: str) -> None:
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        self.lines += [f"# {line}" for line in textwrap.wrap(printable, 100)]

    def warn(self, text: str) -> None:
        self.doubts.append(text)
        self.comment(f"Warning: {text}.")

    def key(self, name: str, value: str | int) -> None:
        self.lines.append(f"{name} = {json.dumps(value, ensure_ascii=False)}")

    def list_key(self, name: str, opening: str, values: Floats, closing: str) -> None:
        listed = textwrap.wrap(", ".join(f"{value:.6g}" for value in values), 96)
        self.lines += [f'{name} = """{opening}[', *(f"    {line}" for line in listed), f']{closing}"""']


def fit_log(
    source: Any, *, arrival: str | None = None, service: str | Sequence[str] | None = None, **options: Any
) -> str:
    """The text of an experiment file for the log in a file or a DataFrame.

    `arrival` and `service` name columns whose headings are not recognised; several `service` columns make a
    line of stations. `options` are those of `TableOptions`. Doubts about the fit come as `ResultWarning`s.
    """
    with reading(source):
        settings = TableOptions.of(options)
        log = read_log(source, arrival, service, settings)
        draft = _Draft()
        unit = f"Times are in {settings.time_unit or 'the unit of the log'}."
        name = Path(source).name if isinstance(source, str | Path) else "a table"
        draft.comment(f"A starting model, fitted to {name}. {unit}")
        if log.guessed:
            names = ", ".join(map(repr, log.services))
            draft.warn(f"took {names} for service times; choose with {option('service', 'NAME')}")
        _write_model(draft, log, 3600 / SECONDS_IN[settings.time_unit] if settings.time_unit else None)
    for doubt in draft.doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=2)
    return "\n".join(draft.lines) + "\n"


def _write_model(draft: _Draft, log: Log, hour: float | None) -> None:
    samples = {name: _sample(draft, name, log) for name in log.services}
    day = None
    if hour and log.arrivals and (log.arrivals.origin or rate_drifts(_gaps(log))):
        day = daily_rates(log.arrivals.times, hour)
    for place, (name, sample) in enumerate(samples.items()):
        draft.lines += ["", "[[station]]"]
        draft.key("name", name)
        if place == 0:
            peak = _write_day(draft, day) if day else _write_stream(draft, log, samples)
        _write_law(draft, "service", f"the times of {name!r}", sample)
        _write_servers(draft, log, peak * sample.mean())
    draft.lines += ["", "[run]", "replications = 200" if day else "replications = 64", "seed = 1"]
    if day:
        draft.comment("One day from midnight, starting empty, with the state at every hour.")
        draft.key("times", f"linspace(0, {24 * day.hour:.15g}, 25)")
    else:
        draft.key("customers", 10_000)


def _gaps(log: Log) -> Floats:
    return np.diff(np.sort(log.arrivals.times)) if log.arrivals else np.zeros(1)


def _sample(draft: _Draft, name: str, log: Log) -> Floats:
    """A station's times in the order of arrival. A call that was never served has none."""
    times = log.services[name]
    if (empty := np.isnan(times)).any():
        row = log.rows[int(empty.argmax())]
        draft.warn(f"{name!r} is empty in {empty.sum():,} rows, first in row {row}; those are left out of its fit")
    ordered = times[np.argsort(log.arrivals.times, kind="stable")] if log.arrivals else times
    sample = ordered[~np.isnan(ordered)]
    if len(sample) < FEWEST_TIMES or sample.mean() < checks.SMALLEST:
        raise InputError(f"{name!r} needs at least {FEWEST_TIMES} times, not all 0, for a law to be fitted")
    return sample


def _write_law(draft: _Draft, key: str, subject: str, sample: Floats) -> None:
    fits = ranked_fits(sample)
    mean, best = sample.mean(), fits[0]
    draft.comment(
        f"Laws for {subject} ({len(sample):,} values, mean {mean:.4g}, cv {sample.std() / mean:.3g}), "
        "best first, with the largest gap between the law's distribution function and the data's:"
    )
    draft.lines += [f"#   {fit.distance:.3f}  {fit.expression}" for fit in fits[:6]]
    if len(sample) < FEW_TIMES:
        draft.warn(f"{subject} number only {len(sample)}, too few to tell one law from another")
    if correlation := autocorrelation(sample):
        draft.warn(
            f"{subject} are autocorrelated ({correlation:+.2f} from one to the next), while the model draws "
            f"them independently, so real queues may be {'longer' if correlation > 0 else 'shorter'}"
        )
    if good := next((fit for fit in fits if not misfit(fit, sample)), None):
        if good is not best:
            draft.comment(f"{best.expression} is passed over, since {misfit(best, sample)}.")
        poisson = key == "arrivals" and isinstance(good.law, Exponential)
        draft.key(key, f"poisson(rate={1 / mean:.4g})" if poisson else good.expression)
        return
    draft.warn(
        f"no law fits {subject} well (the best is {best.expression}, and {misfit(best, sample)}), "
        "so the data themselves are used"
    )
    if len(kept := _condensed(sample)) < len(sample):
        note = f"{subject} are condensed to {len(kept)} values with the same mean and cv {kept.std() / mean:.3g}"
        if kept.std() < 0.95 * sample.std():
            draft.warn(f"{note}, which understates the longest; use empirical(file=..., column=...)")
        else:
            draft.comment(f"Here {note}.")
    draft.list_key(key, "empirical(values=", kept, ")")


def _condensed(sample: Floats) -> Floats:
    """The means of equal slices of the sorted sample, which keep its mean exactly."""
    if len(sample) <= _KEPT_QUANTILES:
        return np.sort(sample)
    totals = np.concatenate([[0], np.cumsum(np.sort(sample))])
    cuts = np.interp(np.linspace(0, len(sample), _KEPT_QUANTILES + 1), np.arange(len(totals)), totals)
    return np.diff(cuts) * _KEPT_QUANTILES / len(sample)


def _write_day(draft: _Draft, day: Day) -> float:
    skipped = f"; {day.days_without} days without arrivals are not counted" if day.days_without else ""
    draft.comment(f"The arrival rate in each hour from midnight, averaged over {day.days} day(s){skipped}.")
    if day.dispersion:
        draft.warn(
            f"arrivals differ between days {day.dispersion:.1f} times as much (in variance) as one daily "
            "pattern allows, so busy days will be worse than the model's; fit like days separately"
        )
    draft.list_key("arrivals", "poisson(rate=steps(values=", day.rates, f", every={day.hour:.15g}, repeat=true))")
    return float(day.rates.max())


def _write_stream(draft: _Draft, log: Log, samples: dict[str, Floats]) -> float:
    gaps = _gaps(log)
    if gaps.mean() < checks.SMALLEST:
        rate = 0.8 * (log.most_at_once or 1) / max(sample.mean() for sample in samples.values())
        draft.warn(f"the log shows no arrival times, so the arrival rate is a guess; see {option('arrival', 'NAME')}")
        draft.key("arrivals", f"poisson(rate={rate:.4g})")
        return float(rate)
    if rate_drifts(gaps):
        draft.warn(
            "the arrival rate changes over the log, but is steady in the model; a rate by time of day "
            f"needs two hours of arrivals and {option('time_unit', 'minutes')}"
        )
    _write_law(draft, "arrivals", "the gaps between arrivals", gaps)
    return float(1 / gaps.mean())


def _write_servers(draft: _Draft, log: Log, peak_work: float) -> None:
    if log.most_at_once:
        draft.comment("The most services that the log shows under way at once.")
    else:
        draft.comment(f"A guess, to be replaced: the fewest that keep the peak load within {ASSUMED_LOAD:.0%}.")
    draft.key("servers", min(log.most_at_once or max(math.ceil(peak_work / ASSUMED_LOAD), 1), MOST_SERVERS))
