"""Other people's clients, from npm, against a real server on loopback. `make interop` runs them."""
