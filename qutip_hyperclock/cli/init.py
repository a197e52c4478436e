"""Write a commented clock file to start from. It never overwrites."""

import argparse
import shlex


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("file", help="the TOML file to create")
    parser.add_argument(
        "--example",
        type=str.lower,
        choices=("yb", "sr"),
        default="yb",
        help="an ion (default) or a lattice",
    )


def run(options: argparse.Namespace) -> int:
    """Write the example, and say what to run next."""
    from ..clock.clock_file import example_text
    from ..support import files

    path = files.as_path(options.file)
    files.create_text(path, example_text(options.example))
    typed = shlex.quote(str(path))
    print(f"Wrote {path}. Put in your own values, then run: hyperclock compare {typed}")
    print(f"To choose a protocol and its timing: hyperclock recommend {typed} --target 1e-18")
    return 0
