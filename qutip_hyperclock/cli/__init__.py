"""The ``hyperclock`` command. Each command is a module with ``configure`` and ``run``.

Those modules import the numerical layers inside ``run``, so that ``--help`` answers at once.
"""

import argparse
import difflib
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NoReturn

from .. import __version__
from ..support.errors import FileContentError, InputError, RefusalError
from ..support.model_warnings import ModelWarning
from . import (
    budget,
    common,
    compare,
    design,
    difference,
    explore,
    export,
    fit,
    init,
    listing,
    noise,
    output,
    paper,
    pool,
    recommend,
    report,
    servo,
)
from .flags import with_flags

_COMMANDS = {
    "report": report,
    "explore": explore,
    "list": listing,
    "paper": paper,
    "init": init,
    "fit": fit,
    "noise": noise,
    "compare": compare,
    "budget": budget,
    "recommend": recommend,
    "servo": servo,
    "design": design,
    "export": export,
    "difference": difference,
}

# Exit codes, beside a command's own 0 and 1. A shell gives 128 plus the number of a fatal signal.
_MISTAKE = 2
_OUR_FAULT = 70  # EX_SOFTWARE
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints are one line, and which takes -1e-3 for a number."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            near = difflib.get_close_matches(wrong[1], re.findall(r"[\w-]+", wrong[2]), n=1)
            if near:
                message += f". Did you mean {near[0]!r}?"
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return the exit code.

    It is 0 on success, 1 if a check failed, 2 for a user's mistake, and 70 for a fault of ours.
    """
    parser = _Parser(
        prog="hyperclock", description="Hyper-Ramsey protocols for optical atomic clocks."
    )
    parser.add_argument("--version", action="version", version=f"qutip-hyperclock {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        common.add_quiet(command)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no δ or Φ
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parser.parse_args(arguments)
        return _run(options, partial(with_flags, parser=parser, options=options))
    except BrokenPipeError:
        # Python flushes the output as it exits, which would fail once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (RefusalError, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            _complain("error", f"{error.filename}: {error.strerror}")
        else:
            _complain("error", error)
        return _MISTAKE
    except KeyboardInterrupt:
        _complain("error", "interrupted")
        return _INTERRUPTED
    except Exception:
        traceback.print_exc()
        _complain("internal error", "this is a fault in qutip-hyperclock, not in your input")
        return _OUR_FAULT


def _run(options: argparse.Namespace, reword: Callable[[str], str]) -> int:
    """Run the chosen command, and put its errors and warnings in the terms of its flags."""
    options.warnings = []
    quiet = "quiet" in options
    progress: AbstractContextManager[None] = output.showing_progress(options.command, quiet=quiet)
    if options.command == "explore" and not quiet:
        progress = nullcontext()  # an open window is no wait, so each calculation speaks for itself
    with warnings.catch_warnings(), pool.one_thread_each(), progress:
        for category in (RuntimeWarning, ModelWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = partial(_show_warning, options.warnings, reword)
        try:
            return int(_COMMANDS[options.command].run(options))
        except FileContentError:  # its names are keys of a file, and not flags
            raise
        except RefusalError as error:
            raise RefusalError(reword(str(error))) from None


def _show_warning(
    shown: list[dict[str, str]],
    reword: Callable[[str], str],
    message: object,
    category: type[Warning],
    *_: Any,
    **__: Any,
) -> None:
    """Print a warning once, and keep it for a command's JSON output."""
    record = {"category": category.__name__, "message": reword(str(message))}
    if record not in shown:
        shown.append(record)
        _complain("warning", record["message"])


def _complain(kind: str, message: object) -> None:
    print(f"hyperclock: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
