"""Write a commented clock file to start from. It never overwrites."""

import argparse

from ..support.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("file", help="the TOML file to create")
    parser.add_argument(
        "--example", choices=("yb", "sr"), default="yb", help="an ion (default) or a lattice"
    )


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from ..stability.clock_file import example_text
    from ..support import files

    text, path = example_text(options.example), files.as_path(options.file)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.touch(exist_ok=False)  # claims the name, which a check for it could not
    except FileExistsError:
        raise InputError(f"{path} exists, and was left as it is. Choose another name.") from None
    try:
        files.write_text(path, text)
    except BaseException:
        path.unlink()
        raise
    print(f"Wrote {path}. Put in your own values, then run: hyperclock compare {path}")
    print(f"To choose a protocol and its timing: hyperclock recommend {path} --target 1e-18")
    return 0
