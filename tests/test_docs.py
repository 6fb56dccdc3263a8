"""Every example of the README and the manual runs, page by page, and every link leads somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import mcqueue as mq
from tests.examples import ROOT, example_folder, run_command

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "cluster" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\S+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_OTHER_MACHINES = re.compile(r"--scheduler|://")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_examples_run(page, tmp_path):
    """A TOML block is saved under the name in its first comment. A text block just below commands is their output."""
    text, names, printed = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, None
    with example_folder(tmp_path):
        for block in BLOCK.finditer(text):
            language, code = block.groups()
            if language == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(lines_above + code, page, "exec"), names)
            elif language == "toml":
                file = Path(named[1] if (named := re.match(r"# ([\w-]+\.toml)\n", code)) else "unnamed.toml")
                file.write_text(code, encoding="utf-8")
                mq.load(file)
            elif language == "sh":
                for line in re.findall(r"^(?:\.venv/bin/)?(mcqueue .*)", code.replace("\\\n", ""), re.MULTILINE):
                    printed = None if NEEDS_OTHER_MACHINES.search(line) else run_command(line)
            elif language == "text" and text[: block.start()].endswith("```\n\n"):
                assert code.split() == printed.split()


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for file, heading in re.findall(r"\]\((?!\w+://)([^)#\s]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_reference_follows_the_declarations():
    up_to_date = runpy.run_path(str(ROOT / "docs" / "generate.py"))["up_to_date"]
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    assert sum("<!-- generated: " in text for text in texts) > 3
    assert texts == list(map(up_to_date, texts)), "run `python docs/generate.py`"
