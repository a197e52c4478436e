"""Messages that name a command's flags, where the layers below name Python's keywords."""

import argparse
import os
import re

from ..support.errors import respelled

# These flags overrule keys of the clock file. The keys are also names of a model's numbers.
_CLOCK_KEYS = {"tau", "dark_time", "light_shift_hz", "area_scale", "t1", "t2"}
_CLOCK_KEYS |= {"gain", "drift_gain", "step_gain"}
# The keywords whose flags have other names.
_RENAMED = {"priors": "prior", "protocols": "protocol"}


def with_flags(message: str, parser: argparse.ArgumentParser, options: argparse.Namespace) -> str:
    """Return a message in which each keyword that the command has a flag for is that flag."""
    flags = _flags(parser, options)
    typed = vars(options)
    # A command that has no --clock takes its clock, if any, as its file.
    has_clock = typed.get("clock") or ("file" in typed and "clock" not in typed)

    def as_flag(name: str, value: str | None) -> str | None:
        name = _RENAMED.get(name, name)
        if name not in flags:
            return None
        from_the_file = has_clock and typed.get(name) is None
        if name in _CLOCK_KEYS and (value is None or from_the_file):
            return None
        if not value:
            return flags[name]
        if value in ("True", "False"):
            value = value.lower()
        if re.fullmatch(r"'\w+'", value):  # a shell needs no quotes around one word
            value = value[1:-1]
        return f"{flags[name]} {value}"

    paths = [typed.get("file"), typed.get("new_clock"), typed.get("log"), *typed.get("files", [])]
    return respelled(message, as_flag, [os.path.normpath(path) for path in paths if path])


def _flags(parser: argparse.ArgumentParser, options: argparse.Namespace) -> dict[str, str]:
    """Return the flags of the command that was chosen, by the names of their values."""
    flags = {}
    for action in parser._actions:  # argparse has no public list of them
        if action.option_strings:
            flags[action.dest] = action.option_strings[-1]
        elif isinstance(action.choices, dict):  # the commands
            flags |= _flags(action.choices[getattr(options, action.dest)], options)
    return flags
