"""Runs commands without what Windows lacks, and prints each one's exit code and standard error as JSON.

This imitates the faults that we know of. It is no run on Windows.
"""

import contextlib
import errno
import fcntl
import io
import json
import os
import signal
import socket
import sys
import warnings

LACKING = {
    os: "fork getuid geteuid killpg pread pwrite sched_getaffinity sched_yield O_DIRECTORY",
    signal: "SIGHUP SIGKILL SIGPIPE SIGALRM SIGUSR1",
    socket: "SO_REUSEPORT",
}


def fsync(descriptor, sync=os.fsync):
    """Windows syncs neither a folder nor a file that is open only for reading."""
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    sync(descriptor)


def run(line):
    from bidlift.cli import main

    # Redirected output is in a code page.
    out, err = io.TextIOWrapper(io.BytesIO(), "cp1252"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(line.split())
        except SystemExit as stop:
            return stop.code, err.getvalue()


if __name__ == "__main__":
    sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios", "uvloop"]))
    for module, names in LACKING.items():
        for name in names.split():
            vars(module).pop(name, None)
    os.fsync = fsync
    # Text that is opened without an encoding is in a code page too.
    warnings.filterwarnings("error", category=EncodingWarning, module=r"(analysis|bidder|bidlift|training)\.")
    print(json.dumps([run(line) for line in sys.argv[1:]]))
