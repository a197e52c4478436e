"""Print a protocol's uncertainty budget on your clock."""

import argparse

from . import common, output, pool, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    common.add_clock(parser)
    parser.add_argument("protocol", help=common.PROTOCOL_HELP)
    form = parser.add_mutually_exclusive_group()
    for name in ("JSON", "CSV", "LaTeX"):
        form.add_argument(
            f"--{name.lower()}",
            dest="form",
            action="store_const",
            const=name.lower(),
            help=f"print {name} in place of text",
        )
    parser.add_argument(
        "--seed", type=common.whole, default=0, metavar="N", help="random seed (default 0)"
    )
    common.add_output(parser, "budget.png, .json, .csv and .tex")
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the budget, and write it in each form if there is a folder."""
    from .. import stability
    from ..support import files

    clock = subjects.timed_clock(options)
    protocol = subjects.clock_protocol(options.protocol, clock)
    folder = output.folder(options.out)
    with pool.workers(options.workers) as executor:
        result = stability.budget(protocol, clock, seed=options.seed, executor=executor)
    forms = {
        "json": output.json_text(result.record() | {"warnings": options.warnings}) + "\n",
        "csv": result.to_csv(),
        "latex": result.to_latex(),
    }
    print(forms.get(options.form, f"{result}\n"), end="")
    if folder:
        from .. import plot

        for form, suffix in (("json", "json"), ("csv", "csv"), ("latex", "tex")):
            files.write_text(folder / f"budget.{suffix}", forms[form])
        with output.figure(folder / "budget.png", 6.4, 1.9 + 0.35 * len(result.rows)) as drawing:
            plot.budget(result, ax=drawing.add_subplot())
    return 0
