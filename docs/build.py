"""Build the documentation site, with warnings as errors: ``python docs/build.py OUT``.

The pages are copied to a scratch folder, where the tutorials become notebooks that Sphinx runs, and
the API reference is listed from each module's ``__all__``. Further arguments go to Sphinx.
"""

import inspect
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext

import qutip_hyperclock as hc

ROOT = Path(__file__).resolve().parent.parent
CONTENTS = {
    "Start here": ["docs/installation", "docs/introduction", "docs/recipes", "docs/pitfalls"],
    "Tutorials": [f"tutorials/{page.stem}" for page in sorted(ROOT.glob("tutorials/*.md"))],
    "Reference": [
        f"docs/{page}"
        for page in (
            *("conventions", "api", "scans", "cli", "protocols", "imperfections", "levels"),
            *("measured", "stability", "choosing", "clock-file", "sequencer", "design"),
            *("conditions", "solvers", "gallery", "noise", "data-files"),
            *("paper", "performance", "limits"),
        )
    ],
    "Functions and classes": [],
    "Contributing": ["CONTRIBUTING", "docs/architecture"],
}


def reference(module):
    """Return a page with the docstring of each of a module's public names."""
    title = module.__name__.replace("qutip_hyperclock", "hc")
    lines = [
        title,
        "=" * len(title),
        "",
        "The examples assume ``import qutip_hyperclock as hc``, ``import numpy as np``,",
        "``import qutip`` and ``from pathlib import Path``.",
        "",
    ]
    for name in module.__all__:
        if inspect.isclass(item := getattr(module, name)):
            lines += [f".. autoclass:: {module.__name__}.{name}", "   :members:", ""]
        elif inspect.isfunction(item):
            lines += [f".. autofunction:: {module.__name__}.{name}", ""]
    return "\n".join(lines)


def stage(source):
    """Lay out the site's sources."""
    for folder in ("docs", "tutorials", "reference"):
        (source / folder).mkdir()
    for picture in ROOT.glob("docs/*.png"):
        shutil.copy(picture, source / "docs")
    modules = [item for name in hc.__all__ if inspect.ismodule(item := getattr(hc, name))]
    for module in (hc, *modules):
        (source / f"reference/{module.__name__}.rst").write_text(reference(module), "utf-8")
        CONTENTS["Functions and classes"].append(f"reference/{module.__name__}")
    trees = "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])
        for caption, pages in CONTENTS.items()
    )
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]:
        text = re.sub(r"(tutorials/[\w-]+)\.md", r"\1.ipynb", page.read_text("utf-8"))
        first = page.name == "README.md"
        (source / ("index.md" if first else page.relative_to(ROOT))).write_text(
            text + trees * first, "utf-8"
        )
    for page in ROOT.glob("tutorials/*.md"):
        jupytext.write(jupytext.read(page), source / f"tutorials/{page.stem}.ipynb")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        stage(Path(scratch))
        command = [
            sys.executable,
            "-m",
            "sphinx",
            "-W",
            "--keep-going",
            "-q",
            "-j",
            "2",
            "-c",
            ROOT / "docs",
        ]
        sys.exit(subprocess.run([*command, scratch, *(sys.argv[1:] or ["site"])]).returncode)
