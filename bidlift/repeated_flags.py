"""What a flag means when it is given twice. Left to itself, the parser keeps the last and says nothing."""

from collections.abc import Iterator
from typing import Any

# The mark of a flag that takes names with commas between them.
NAMES = "A,B"


def settle_repeats(root: Any, arguments: list[str]) -> tuple[list[str], list[str]]:
    """The arguments with each repeated list of names joined, and a warning for each value that is lost."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    given: dict[Any, list[str]] = {}
    for option, value in _options(root, arguments[:end]):
        given.setdefault(option, []).append(value)
    joined, warnings = [], []
    for option, values in given.items():
        if option.multiple or len(set(values)) == 1:
            continue
        flag = option.opts[0]
        if (option.metavar or "").startswith(NAMES):
            joined.append(f"{flag}={','.join(values)}")
        else:
            warnings.append(f"{flag} was given {len(values)} times. Only the last, {values[-1]}, is used.")
    return [*arguments[:end], *joined, *arguments[end:]], warnings


def _options(command: Any, arguments: list[str]) -> Iterator[tuple[Any, str]]:
    """Each option on the line, with its value or, for a switch, the name that it was given by."""
    words = iter(arguments)
    for word in words:
        if word in getattr(command, "commands", ()):
            command = command.commands[word]
            continue
        flag, has_value, value = word.partition("=")
        options = (one for one in command.params if flag in (*one.opts, *one.secondary_opts))
        if flag.startswith("-") and (option := next(options, None)) is not None:
            yield option, flag if option.is_flag else value if has_value else next(words, "")
