"""SRCNet and its rivals on ETTh1 and ETTh2. The presets are in jaxcast/studies/etth.py."""

import sys

from jaxcast.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["grid", "--study", "etth", *sys.argv[1:]]))
