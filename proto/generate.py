"""Write bidder/generated/ from the .proto files here, or with --check fail if it is out of date."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from grpc_tools import protoc

SOURCES = Path(__file__).resolve().parent
PACKAGE = "bidder/generated"
TARGET = SOURCES.parent / PACKAGE

INIT = '''"""Written by proto/generate.py. Do not edit."""

from google.protobuf.descriptor_pool import DescriptorPool

# In the default pool these names would clash with a caller's own build of the same schemas.
POOL = DescriptorPool()
'''


def generate() -> dict[str, str]:
    """The text of each generated file, by name."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / PACKAGE
        folder.mkdir(parents=True)
        # protoc derives Python imports from the files' paths, so it is shown them inside the package.
        for source in SOURCES.glob("*.proto"):
            text = source.read_text().replace('import "', f'import "{PACKAGE}/')
            (folder / source.name).write_text(text)
        schemas = sorted(folder.glob("*.proto"))
        services = [path for path in schemas if "\nservice " in path.read_text()]
        _protoc(scratch, ["python", "pyi"], schemas)
        _protoc(scratch, ["grpc_python"], services)
        files = {path.name: _in_own_pool(path.read_text()) for path in folder.glob("*.py*")}
    return {"__init__.py": INIT, **files}


def _protoc(root: str, outputs: list[str], schemas: list[Path]) -> None:
    flags = [f"--{output}_out={root}" for output in outputs]
    if protoc.main(["protoc", f"-I{root}", *flags, *map(str, schemas)]):
        sys.exit("protoc failed")


def _in_own_pool(code: str) -> str:
    code = re.sub(
        r"from google.protobuf import descriptor_pool .*", "from bidder.generated import POOL", code
    )
    return code.replace("_descriptor_pool.Default()", "POOL")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing")
    check = parser.parse_args().check
    wanted = generate()
    present = {path.name: path.read_text() for path in TARGET.glob("*.py*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"{PACKAGE} is out of date ({', '.join(stale)}): run `make proto`")
    TARGET.mkdir(exist_ok=True)
    for name in stale:
        if name in wanted:
            (TARGET / name).write_text(wanted[name])
        else:
            (TARGET / name).unlink()


if __name__ == "__main__":
    main()
