"""Every workflow runs with the commands at its top, and gives the answer that it promises."""

import re
import tomllib

import numpy as np
import pytest

import mcqueue as mq
from tests.examples import ROOT, example_folder, run_command

WORKFLOWS = sorted((ROOT / "workflows").glob("*.toml"))


@pytest.mark.parametrize("workflow", WORKFLOWS, ids=lambda path: path.stem)
def test_the_commands_at_its_top_run(workflow, tmp_path):
    text = workflow.read_text(encoding="utf-8")
    commands = re.findall(r"^# +(mcqueue .*?)(?:  .*)?$", text, re.MULTILINE)
    small = ["replications=8", "reference_budget=0.001"]
    small += ["customers=200", "warmup=50"] * ("customers" in tomllib.loads(text)["run"])
    assert commands
    with example_folder(tmp_path):
        for command in commands:
            assert "─" in run_command(re.sub(rf"(?<= ){workflow.name}", f"workflows/{workflow.name}", command), *small)


def load(name, **overrides):
    return mq.load(ROOT / "workflows" / f"{name}.toml", {"replications": 16, "customers": 5000, **overrides})


def test_the_bottleneck_moves_to_the_slowest_machine_as_buffers_grow():
    summary = mq.summarize(mq.sweep(load("bottleneck", places=[1, 16], warmup=1000)))
    steepest = summary.system_throughput_gradient.sel(stat="mean").idxmin("parameter")
    assert steepest.values.tolist() == ["grind.service", "saw.service"]


def test_one_pallet_never_waits_and_many_keep_the_mill_busy():
    output = mq.solve(load("closed-line", cv=1, pallets=[1, 200])).system_throughput
    np.testing.assert_allclose(output.squeeze(), [1 / 3.4, 1], rtol=1e-6)


def test_the_database_of_the_web_service_serves_44_percent_of_requests():
    exact = mq.solve(load("web-service", databases=1, traffic=200)).sel(station="database", customer_class="all")
    assert exact.utilization.item() == pytest.approx(0.44 * 200 * 0.010)


def means(name, measure, **overrides):
    experiment = mq.load(ROOT / "workflows" / f"{name}.toml", {"replications": 16, **overrides})
    return mq.summarize(mq.sweep(experiment))[measure].sel(stat="mean")


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_more_bilingual_agents_help_the_spanish_calls_at_the_cost_of_the_english():
    gain = means("skills-and-call-backs", "service_level", both=[4, 12]).diff("both")
    assert gain.sel(station="spanish") > 0 > gain.sel(station="english")


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_a_quorum_cuts_the_tail_of_the_fan_out():
    tail = means("fan-out-service", "system_time_quantile", timeout="5ms", customers=2000).sel(quantile=0.99)
    assert tail.sel(quorum=2) < tail.sel(quorum=3) / 2
