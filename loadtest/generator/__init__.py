"""An open-loop load generator: it sends at a fixed rate, whatever the server does."""
