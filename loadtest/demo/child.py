"""`bidlift`, ending when its standard input closes: a demo that is killed outright leaves nothing running."""

import os
import signal
import threading

from bidlift.cli import main


def _end_with_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    main()
