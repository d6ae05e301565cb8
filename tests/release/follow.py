"""Follow a page of the manual as a reader would: run its shell and Python blocks, in order.

Run it in an empty folder, which stands for a fresh clone. It leaves the page's pictures there, so this is
also how they are made anew:

    python tests/release/follow.py docs/tutorials/limit-warning.md
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# The environment that runs this script stands in for the one that these commands would make.
INSTALLING = re.compile(r"pip install|^make |-m venv|/activate", re.MULTILINE)


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(sh|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def follow(page):
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    namespace = {"__name__": "__main__"}
    for language, code in blocks_of(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            sys.stdout.flush()
        elif not INSTALLING.search(code):
            subprocess.run(["bash", "-e", "-c", code], check=True)


if __name__ == "__main__":
    follow(Path(sys.argv[1]))
