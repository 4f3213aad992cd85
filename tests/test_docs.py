"""The manual's examples and the notebooks run, and its generated parts are current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import benchmarks_applied
import benchmarks_cec2013
import benchmarks_cec2026
import mmjax
import mmjax.bench

ROOT = Path(__file__).parent.parent
PAGES = {
    page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(PAGES[p], "python")], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(PAGES[page], "python")), {"__name__": "__main__"})
    pyplot.close("all")
    if page.name == "README.md":
        # The values are rounding noise, and they decide the order.
        def essence(text):
            return text.splitlines()[0], sorted(re.findall(r"\[ *(-?\d).* (-?\d)", text))

        assert essence(capsys.readouterr().out) == essence(blocks(PAGES[page], "text")[0])


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(notebook, tmp_path):
    """Their own assertions check the answers."""
    code = "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4))"
    as_users_have_it = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"}
    command = [sys.executable, "-c", code, notebook]
    subprocess.run(command, cwd=tmp_path, env=as_users_have_it, check=True)


def test_links_lead_somewhere():
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\(([^)#]+)", PAGES[p])]
    assert links and [(p.name, link) for p, link in links if not (p.parent / link).exists()] == []


def test_links_name_headings_that_exist():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [(p, *link) for p in PAGES for link in re.findall(r"\]\(([^)#]*)#(.*?)\)", PAGES[p])]
    lost = [
        (page.name, file, anchor)
        for page, file, anchor in links
        if anchor not in anchors((page.parent / file).resolve() if file else page)
    ]
    assert links and lost == []


def test_the_api_page_lists_every_public_name():
    words = set(re.findall(r"\w+", PAGES[ROOT / "docs" / "api.md"]))
    suites = benchmarks_applied, benchmarks_cec2013, benchmarks_cec2026
    for package in mmjax, mmjax.niching, mmjax.operators, mmjax.bench, *suites:
        assert set(package.__all__) - words == set()


def test_the_results_page_matches_its_summary():
    script = runpy.run_path(str(ROOT / "scripts" / "make_results.py"))
    assert script["page"](script["read"]()) == PAGES[ROOT / "docs" / "results.md"]
