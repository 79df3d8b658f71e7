"""The manual's links lead somewhere, and the flags that it names exist."""

import contextlib
import io
import re
from functools import cache
from pathlib import Path

import pytest

from earmark.cli import main as earmark
from earmark_export import cli as export_db
from earmark_export.training import cli as earmark_train
from earmark_tools import cli as earmark_tools
from earmark_tools.updater import command as earmark_update

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, ROOT / "benchmarks/README.md"]
PROGRAMS = {
    "earmark": earmark,
    "export-db": export_db,
    "earmark-train": earmark_train,
    "earmark-tools": earmark_tools,
    "earmark-update": earmark_update,
}
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
COMMAND = re.compile(rf"(?<![\w/.-])({'|'.join(PROGRAMS)}) +([^\n|;#&]*)")


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def inline_code(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@cache
def flags_of(program, *subcommand):
    with contextlib.redirect_stdout(io.StringIO()) as text, pytest.raises(SystemExit):
        PROGRAMS[program].main([*subcommand, "--help"])
    return set(FLAG.findall(text.getvalue()))


def subcommands(program):
    module = PROGRAMS[program]
    return getattr(module, "COMMANDS", None) or getattr(module, "ACTIONS", {})


@each_page(PAGES)
def test_every_link_and_anchor_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_leads_to_every_page():
    assert [page.name for page in MANUAL[1:] if f"docs/{page.name}" not in prose(MANUAL[0])] == []


@each_page(PAGES)
def test_every_command_takes_the_flags_that_it_is_shown_with(page):
    blocks = FENCED.findall(page.read_text(encoding="utf-8").replace("\\\n", " "))
    wrong = []
    for program, rest in COMMAND.findall("\n".join([*blocks, *inline_code(page)])):
        subcommand = [word for word in rest.split()[:1] if word in subcommands(program)]
        if subcommand or not subcommands(program):
            unknown = set(FLAG.findall(rest)) - flags_of(program, *subcommand)
            wrong += [" ".join([program, *subcommand, flag]) for flag in unknown]
    assert not wrong


@each_page(MANUAL)
def test_every_flag_named_on_its_own_belongs_to_some_command(page):
    known = set()
    for program in PROGRAMS:
        known.update(flags_of(program), *(flags_of(program, name) for name in subcommands(program)))
    alone = " ".join(span for span in inline_code(page) if span.startswith("--"))
    assert set(FLAG.findall(alone)) <= known
