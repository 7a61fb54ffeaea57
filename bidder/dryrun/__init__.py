"""The server's own steps, run without serving or spending: `check` and `explain`."""
