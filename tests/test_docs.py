"""Every example of the README and the manual runs, page by page, and every link leads somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.examples import ROOT, example_folder, run_command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_COMMANDS = ("README.md", "tutorial.md")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_OTHER_MACHINES = re.compile(r"--scheduler|://")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path):
    """A TOML block that begins with a file's name as a comment is saved under it."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    with example_folder(tmp_path):
        for block in BLOCK.finditer(text):
            language, code = block.groups()
            if language == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(lines_above + code, page, "exec"), names)
            elif language == "toml":
                assert tomllib.loads(code)
                if named := re.match(r"# ([\w-]+\.toml)\n", code):
                    Path(named[1]).write_text(code, encoding="utf-8")
            elif language == "sh" and page.name in WITH_COMMANDS:
                for line in re.findall(r"^(?:\.venv/bin/)?(mcqueue .*)", code.replace("\\\n", ""), re.MULTILINE):
                    if not NEEDS_OTHER_MACHINES.search(line):
                        run_command(line, "replications=16", *["customers=500"] * (page.name == "tutorial.md"))


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = [target for target in re.findall(r"\]\(([^)#\s]+)[^)]*\)", prose) if "://" not in target]
    assert [target for target in targets if not (page.parent / target).exists()] == []
