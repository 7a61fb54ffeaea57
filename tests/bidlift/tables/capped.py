"""Read each file named on the command line under a cap on memory, and print what came of it as JSON.

The cap is on top of what the libraries take at rest, which depends on the number of cores.
"""

import json
import resource
import sys
from pathlib import Path

import fastexcel  # noqa: F401
import polars as pl

from bidlift.errors import InputError
from bidlift.settings import load_toml
from bidlift.tables import Column, open_table

CAP_BYTES = 700 * 2**20


def outcome(path):
    try:
        if path.suffix == ".toml":
            return f"{len(load_toml(path, dict))} keys"
        batches = open_table(path).batches([Column("a", "text")])
        return f"{sum(batch.height for batch in batches)} rows"
    except InputError as error:
        return str(error)


if __name__ == "__main__":
    pl.read_csv(b"a\n1\n").lazy().sum().collect()
    at_rest = int(Path("/proc/self/status").read_text().split("VmData:")[1].split()[0]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (at_rest + CAP_BYTES, at_rest + CAP_BYTES))
    print(json.dumps({Path(name).name: outcome(Path(name)) for name in sys.argv[1:]}))
