"""PHILNet and its rivals on panels of many series. The presets are in jaxcast/studies/panel.py."""

import sys

from jaxcast.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["grid", "--study", "panel", *sys.argv[1:]]))
