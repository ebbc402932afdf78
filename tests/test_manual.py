"""The manual's commands run, its links lead somewhere, and its option tables are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from command_line import installed, write_take

CHECKOUT = Path(__file__).parents[1]
README = (CHECKOUT / "README.md").read_text(encoding="utf-8")
COMMANDS = [
    shlex.split(line, comments=True)
    for block in re.findall(r"```sh\n(.*?)```", README, re.DOTALL)
    for line in block.splitlines()
]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("command", [words for words in COMMANDS if words[:1] == ["gapfill"]], ids=shlex.join)
def test_a_command_in_the_readme_runs(command, tmp_path):
    for name in ("in.wav", "takes/one.wav"):
        write_take(tmp_path / name, seconds=6, holes=[(1.2, 1.21)])
    done = installed(*command[1:], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    output = next(command[index + 1] for index, word in enumerate(command) if word in ("-o", "--out-dir"))
    assert (tmp_path / output).exists()


def test_the_readmes_make_targets_exist():
    targets = {words[1] for words in COMMANDS if words[:1] == ["make"]}
    assert (
        {"demo", "test"}
        <= targets
        <= set(re.findall(r"^(\w+):", (CHECKOUT / "Makefile").read_text(), re.MULTILINE))
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_option_tables_are_current():
    for page, text in runpy.run_path(str(CHECKOUT / "docs" / "options.py"))["pages"]():
        assert page.read_text(encoding="utf-8") == text, "run: python docs/options.py"
