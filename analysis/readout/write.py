"""A readout's two files."""

from pathlib import Path

from analysis.readout.run import Readout, run_readout
from bidlift.files import write_text
from bidlift.report import to_json

PAGE_FILE, JSON_FILE = "readout.html", "readout.json"


def write_readout(settings: Path | str, out: Path | str, *, seed: int = 0) -> Readout:
    """Run the experiments that a TOML file lists, and put them on one page, as ``bidlift readout``.

    An experiment that fails raises nothing: it is shown as failed, and is in the result's ``failed``. A
    fault in the TOML file raises `InputError`, and nothing is written.

    Args:
        settings: The TOML file.
        out: The folder that gets readout.html and readout.json.
        seed: For the experiments that name none.

    >>> import bidlift
    >>> readout = bidlift.write_readout("examples/readout.toml", "readout")
    >>> len(readout.experiments), readout.failed
    (4, ())
    """
    result = run_readout(Path(settings), seed)
    result.save_report(Path(out) / PAGE_FILE)
    write_text(Path(out) / JSON_FILE, to_json(result.data()) + "\n")
    return result
