"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import jaxcast
from jaxcast.cli.main import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A tutorial's steps build on each other, and train models. test_tutorials.py follows them.
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
OTHER_PAGES = [page for page in PAGES if page not in TUTORIALS]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("page", [page for page in OTHER_PAGES if examples(page)], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse(page):
    text = page.read_text(encoding="utf-8")
    blocks = "".join(re.findall(r"^```(?:sh|console|bash)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    for line in blocks.replace("\\\n", " ").splitlines():
        # What follows these is a comment, a redirection or another command.
        line = re.split(r"2>|[#>]", line)[0]
        # The shell puts a script's own arguments here, and there may be none.
        line = line.replace('"$@"', "")
        line = re.sub(r"python experiments/(etth_grid|panel_grid|long_horizon)\.py", "jaxcast grid", line)
        found = re.search(r"(?:^|[ /])jaxcast (\w+ [^|&;]*)", line)
        if found:
            words = shlex.split(found[1])
            assert build_parser(words[:1]).parse_args(words).run


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    names = [page.relative_to(ROOT).as_posix() for page in PAGES if page != ROOT / "README.md"]
    assert [name for name in names if f"]({name})" not in readme] == []


def test_the_citation_gives_this_version():
    assert f"\nversion: {jaxcast.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
