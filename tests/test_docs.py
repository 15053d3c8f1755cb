"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

import ql_additive as qla

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
FENCED = re.compile(r"^ *```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *``` *$", re.MULTILINE)
LINK = re.compile(r"""(?:\]\(|^\[[^]^]+\]: +|\b(?:src|href)=")([^\s)"]+)""", re.MULTILINE)


def script(text):
    """Return a page's Python blocks as one script, each line at its place on the page."""
    lines = []
    for block in FENCED.finditer(text):
        if block["language"] == "python":
            lines += [""] * (text.count("\n", 0, block.start("code")) - len(lines))
            lines += textwrap.dedent(block["code"]).splitlines()
    return "\n".join(lines)


def run(page, text, folder):
    """Run a page from a file of the same name, so that a traceback gives the page and the line."""
    path = folder / Path(page).name
    path.write_text(script(text), encoding="utf-8")
    command = [sys.executable, "-X", "utf8", path]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=300)


def anchors(text):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ +(.*?) *$", FENCED.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page, text):
    broken = []
    for link in LINK.findall(re.sub(r"`[^`]*`", "", FENCED.sub("", text))):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = (ROOT / page).parent / unquote(url.path) if url.path else ROOT / page
        if not target.exists() or (
            url.fragment
            and target.suffix == ".md"
            and unquote(url.fragment) not in anchors(target.read_text(encoding="utf-8"))
        ):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_code_runs(page, tmp_path):
    assert script(PAGES[page]), f"{page} has an unclosed block"
    done = run(page, PAGES[page], tmp_path)
    assert done.returncode == 0, f"the code in {page} failed:\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_resolve(page):
    assert broken_links(page, PAGES[page]) == []


@pytest.mark.parametrize("page", PAGES)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"(?<![\w/])(?:docs|examples|ql_additive|tests)/[\w/-]+\.\w+", PAGES[page])
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_reference_is_current():
    page = runpy.run_path(ROOT / "docs/make_reference.py")["page"]()
    assert PAGES["docs/reference.md"] == page, "run python docs/make_reference.py"


def test_the_table_of_engines_names_them_all():
    named_tree = re.compile(r"Binomial(?!Vanilla|Barrier|Double)")
    engines = [name for name in qla.__all__ if name.endswith("Engine")]
    absent = [name for name in engines if f"`{name}`" not in PAGES["docs/engines.md"]]
    assert [name for name in absent if not named_tree.match(name)] == []


def test_a_faulty_page_is_caught(tmp_path):
    text = "```python\nx = 0\n```\n```sh\nls\n```\n- A list\n  ```python\n  1 / x\n  ```\n"
    error = run("docs/page.md", text, tmp_path).stderr
    assert 'page.md", line 9' in error
    assert "ZeroDivisionError" in error
    links = "[a](../README.md) ![b](none.png) [c](../README.md#none) `f[0](x)` [d](https://a.b)"
    assert broken_links("docs/page.md", links) == ["none.png", "../README.md#none"]
