"""Every example, and every snippet in the manual, runs without a warning."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import triqr
from triqr.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def name(path):
    return path.name


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name)
@pytest.mark.slow
def test_examples_draw_a_picture(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [f for f in runpy.run_path(str(example)).values() if getattr(f, "converged", False)]
    assert (tmp_path / f"{example.stem}.png").stat().st_size > 5000


@pytest.mark.parametrize("tutorial", sorted(ROOT.glob("tutorials/*.py")), ids=name)
@pytest.mark.slow
def test_tutorials_run(tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(tutorial))["fit"].converged


def test_the_release_has_one_number():
    for file, line in (("pyproject.toml", 'version = "{}"'), ("CITATION.cff", "version: {}")):
        assert line.format(triqr.__version__) in (ROOT / file).read_text().splitlines()


@pytest.mark.parametrize("page", PAGES, ids=name)
@pytest.mark.slow
def test_snippets_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            if line.startswith("triqr "):
                assert main(shlex.split(line)[1:]) == 0
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [
        name
        for kind in (triqr.Fit, triqr.Fits, triqr.Distribution)
        for name in dir(kind)
        if name[0] != "_"
    ]
    public = {*triqr.__all__, *members} - set(dir(dict))
    assert [name for name in public if not re.search(rf"`{name}\b", text)] == []
