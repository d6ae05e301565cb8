"""Conv-iLSTM and its rivals on all seven ETT channels. The presets are in jaxcast/studies/long_horizon.py."""

import sys

from jaxcast.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["grid", "--study", "long_horizon", *sys.argv[1:]]))
