"""MkDocs hooks that add the pages which do not lie in docs/.

Some lie elsewhere in the repository, where a visitor expects them. The reference pages are made from the
code: the commands from their parser, and the Python names from the record of the public surface.
"""

import argparse
import inspect
import os
import posixpath
import re
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

from mkdocs.structure.files import File, Files

from jaxcast.cli.main import COMMANDS, build_parser

ROOT = Path(__file__).parents[1]
SURFACE = ROOT / "tests" / "release" / "surface.txt"
# The site is docs/ with these files laid over it, each at its path in the repository.
OUTSIDE = ("README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE", "examples/*.*")
# The target of a Markdown link to a file, without its anchor.
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
# Help is wrapped to the terminal. This width fits the site's column of text.
HELP_COLUMNS = "96"
# The options with which mkdocstrings shows nothing of a module but its docstring.
INTRODUCTION_ONLY = "{members: false, show_root_heading: false, show_root_toc_entry: false}"


def on_files(files: Files, config: Any) -> Files:
    """Add the files from outside docs/, and the reference."""
    for pattern in OUTSIDE:
        for path in sorted(ROOT.glob(pattern)):
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))

    files.append(File.generated(config, "reference/commands.md", content=commands_page()))
    package = import_module("jaxcast")
    modules = [package]
    for name in package.__all__:
        if inspect.ismodule(getattr(package, name)):
            modules.append(getattr(package, name))
    for module in modules:
        files.append(File.generated(config, f"reference/{module.__name__}.md", content=module_page(module)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written to work in the repository. Make them work where docs/ is the root."""
    if page.file.abs_src_path is None:
        return markdown
    folder_in_repository = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()
    folder_in_site = posixpath.dirname(page.file.src_uri) or "."

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder_in_repository, link[0]))
        return posixpath.relpath(target.removeprefix("docs/"), folder_in_site)

    # Splitting at the fences leaves the prose at even places, and the code at odd ones.
    parts = markdown.split("```")
    for place in range(0, len(parts), 2):
        parts[place] = LINK.sub(moved, parts[place])
    return "```".join(parts)


def commands_page() -> str:
    """What `jaxcast COMMAND --help` prints, for every command."""
    parser = build_parser(list(COMMANDS))
    (commands,) = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    sections = ["# Commands", "This is what `--help` prints. See also [the exit codes](../api.md#commands)."]
    with mock.patch.dict(os.environ, COLUMNS=HELP_COLUMNS):
        for name, command in commands.choices.items():
            sections.append(f"## jaxcast {name}")
            sections.append(f"```text\n{command.format_help()}```")
    return "\n\n".join(sections)


def module_page(module: Any) -> str:
    """Instructions for mkdocstrings, for each public name of a module and the public members of each."""
    surface = SURFACE.read_text(encoding="utf-8")
    sections = [f"# {module.__name__}", f"::: {module.__name__}\n    options: {INTRODUCTION_ONLY}"]
    for name in sorted(module.__all__):
        if inspect.ismodule(getattr(module, name)):
            continue
        path = f"{module.__name__}.{name}"
        members = re.findall(rf"^{re.escape(path)}\.(\w+)$", surface, re.MULTILINE)
        sections.append(f"::: {path}\n    options: {{members: {members}, inherited_members: {members}}}")
    return "\n\n".join(sections)
