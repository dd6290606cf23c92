"""The README and the docs: their examples run, and their links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import tlse_sparse
from tlse_sparse._cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        language, source = block.groups()
        line = text.count("\n", 0, block.start(2))
        if language == "python":
            # The padding makes a traceback give the line of the page.
            exec(compile("\n" * line + source, str(page), "exec"), namespace)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), line)
            test.globs, report = namespace, []
            runner = doctest.DocTestRunner(verbose=False)
            result = runner.run(test, out=report.append, clear_globs=False)
            assert result.attempted
            assert not result.failed, "".join(report)
        elif language == "sh":
            # The other commands install, test or start servers.
            for command in re.findall(r"^tlse-sparse (.*)", source, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command


@each_page
def test_relative_links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if re.match(r"\w+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_page_can_be_reached_from_the_readme():
    reached, pending = set(), [PAGES[0]]
    while pending:
        reached.add(page := pending.pop())
        links = re.findall(r"\]\(([\w/-]+\.md)", prose(page))
        pending += {page.parent / link for link in links} - reached
    assert set(PAGES) - reached == {ROOT / "docs" / "index.md"}  # which is the README again


def test_ci_runs_the_readme_test_command():
    (command,) = re.findall(r"^.*-m pytest$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_example_scripts(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    import matplotlib.pyplot as plt

    source = script.read_text("utf-8")
    if script.stem == "million_unknowns":  # the site runs it at its full size
        source = re.sub(r"(?m)^SIDE = .*", "SIDE = 100", source)
    exec(compile(source, str(script), "exec"), {"__name__": "__main__"})
    plt.close("all")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M))
    modules = {"gallery": tlse_sparse.gallery, "noise": tlse_sparse.noise}
    inner = {f"{name}.{part}" for name, module in modules.items() for part in module.__all__}
    assert listed == {*tlse_sparse.__all__, *inner, "sklearn.TLSERegressor"} - set(modules)
