"""List the protocols that have names."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options, of which there are none."""


def run(options: argparse.Namespace) -> int:
    """Print a row for each protocol of the catalogue."""
    from ..protocols.catalogue import CATALOGUE
    from ..support import text

    rows = [
        [name, str(len(entry.factory(tau=1.0, dark_time=1.0).shots)), entry.summary]
        for name, entry in CATALOGUE.items()
    ]
    print(text.table([["name", "shots", "what it is"], *rows]))
    print("\nsynthetic_, synthetic2_ or interleaved_ may go before a name; cpmg8 has eight echoes.")
    return 0
