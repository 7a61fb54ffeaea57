"""`python -m tests.interface.resolve windows` asks pip whether bidlift installs there from wheels alone."""

import sys
import tempfile

from pip._internal.cli.main import main
from pip._vendor.packaging import markers

MARKERS = ("sys_platform", "platform_system", "platform_machine", "os_name")
# The wheels' tag, then the values of MARKERS.
PLATFORMS = {
    "windows": ("win_amd64", "win32", "Windows", "AMD64", "nt"),
    "macos": ("macosx_14_0_arm64", "darwin", "Darwin", "arm64", "posix"),
}

if __name__ == "__main__":
    tag, *values = PLATFORMS[sys.argv[1]]
    # --platform chooses the wheels, but pip still judges markers by the machine that it runs on.
    environment = markers.default_environment() | dict(zip(MARKERS, values, strict=True))
    markers.default_environment = environment.copy
    with tempfile.TemporaryDirectory() as target:
        dry_run = ["install", "--dry-run", "--ignore-installed", "--only-binary=:all:", "--target", target]
        sys.exit(main([*dry_run, "--platform", tag, *sys.argv[2:], "."]))
