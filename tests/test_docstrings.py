"""Every public name says what its parameters are, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import mcqueue as mq
from tests.examples import example_folder

PUBLIC = {name: getattr(mq, name) for name in mq.__all__ if callable(getattr(mq, name))}
PUBLIC |= {f"plot.{name}": getattr(mq.plot, name) for name in mq.plot.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    with example_folder(tmp_path):
        outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted > 1
    assert not outcome.failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith(("Error", "Warning"))])
def test_its_parameters_are_those_of_its_docstring(name):
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n", inspect.getdoc(PUBLIC[name]), re.MULTILINE | re.DOTALL)[1]
    headings = (line.partition(" : ")[0] for line in section.splitlines() if not line.startswith(" "))
    assert set(re.findall(r"\w+", " ".join(headings))) == set(inspect.signature(PUBLIC[name]).parameters)
