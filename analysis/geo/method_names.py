"""The names of the methods of `geo analyze`. They stand apart, so that `--help` need not load them."""

from typing import Literal

UnpairedMethod = Literal["ridge", "tbr", "synthetic", "sdid"]
AnyMethod = Literal["trimmed-match", UnpairedMethod]
