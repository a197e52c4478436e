"""Build the documentation site, with warnings as errors: ``python docs/build.py OUT``.

The build works on a copy of the checkout in a temporary folder, where the tutorials become
notebooks that Sphinx runs. Only the finished site goes to OUT. Further arguments go to Sphinx:
``-D nb_execution_mode=off`` leaves the tutorials unrun.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext

ROOT = Path(__file__).resolve().parent.parent
# The sidebar. Sphinx fails on a page that is in no section.
CONTENTS = {
    "Getting started": [
        "docs/installation",
        "docs/introduction",
        "docs/recipes",
        "docs/pitfalls",
    ],
    "The theorist's path": [
        "tutorials/01-cross-check",
        "docs/protocols",
        "docs/scans",
        "tutorials/02-decoherence",
        "tutorials/03-bloch-sphere",
        "docs/imperfections",
        "tutorials/05-imperfections",
        "docs/levels",
        "tutorials/06-three-level-clock",
        "tutorials/10-ramsey-borde",
        "docs/solvers",
        "docs/paper",
        "tutorials/04-the-paper",
    ],
    "The laboratory's path": [
        "tutorials/07-choose-a-protocol",
        "docs/measured",
        "docs/noise",
        "tutorials/09-from-measurements",
        "docs/stability",
        "docs/choosing",
        "docs/design",
        "tutorials/08-design",
        "docs/sequencer",
    ],
    "Reference": [
        "docs/api",
        "docs/gallery",
        "docs/conventions",
        "docs/conditions",
        "docs/cli",
        "docs/clock-file",
        "docs/data-files",
        "docs/limits",
        "docs/performance",
    ],
    "Development": ["CONTRIBUTING", "docs/architecture", "CHANGELOG"],
}
PAGES = ("README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/*.md", "tutorials/*.md")
PICTURES = ("docs/*.png", "docs/figures/*.png")
# Python writes bytecode beside what it imports, so the build imports copies of these.
CODE = ("qutip_hyperclock/**/*", "docs/conf.py", "docs/sphinx/**/*")
LINK_TO_PAGE = re.compile(r"(?<=\]\()[\w./-]+\.md(?=[#)])")
SPHINX = ("-m", "sphinx", "--fail-on-warning", "--keep-going", "--quiet", "--jobs=2")


def files(patterns):
    """Return the checkout's files that match any of the patterns."""
    return [path for pattern in patterns for path in ROOT.glob(pattern) if path.is_file()]


def copy(patterns, folder):
    """Copy files of the checkout to the same places under a folder."""
    for path in files(patterns):
        target = folder / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)


def staged_name(page):
    """Return the file name under which Sphinx reads a page of the checkout."""
    if page == ROOT / "README.md":
        return "index.md"
    if page.parent == ROOT / "tutorials":
        return f"{page.stem}.ipynb"
    return page.name


def staged_text(page):
    """Return a page's Markdown, with its links leading to the staged names."""

    def rename(link):
        target = (page.parent / link[0]).resolve()
        return link[0].removesuffix(target.name) + staged_name(target)

    return LINK_TO_PAGE.sub(rename, page.read_text("utf-8"))


def sidebar():
    """Return a hidden table of contents for each section, with the tutorials marked."""
    lines = []
    for caption, pages in CONTENTS.items():
        lines += ["", "```{toctree}", ":hidden:", f":caption: {caption}", ""]
        for page in pages:
            if page.startswith("tutorials/"):
                text = (ROOT / f"{page}.md").read_text("utf-8")
                title = re.search(r"^# (.+)", text, re.MULTILINE)[1]
                lines.append(f"Tutorial: {title} <{page}>")
            else:
                lines.append(page)
        lines += ["```", ""]
    return "\n".join(lines)


def stage(source):
    """Lay out the site's pages and pictures."""
    copy(PICTURES, source)
    for page in files(PAGES):
        text = staged_text(page)
        target = source / page.relative_to(ROOT).with_name(staged_name(page))
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix == ".ipynb":
            jupytext.write(jupytext.reads(text, "md"), target)
        elif target.name == "index.md":
            target.write_text(text + sidebar(), "utf-8")
        else:
            target.write_text(text, "utf-8")


def build(scratch, out, arguments):
    """Build in a scratch folder, copy the site to ``out``, and return Sphinx's exit status."""
    source, code, site = scratch / "source", scratch / "code", scratch / "site"
    stage(source)
    copy(CODE, code)
    folders = ["--conf-dir", code / "docs", "--doctree-dir", scratch / "doctrees", source, site]
    environment = os.environ | {"PYTHONPATH": str(code), "IPYTHONDIR": str(scratch / "ipython")}
    environment.pop("MPLBACKEND", None)  # a notebook shows its figures only with its own backend
    # -P keeps the working folder, which may be the checkout, off the path of imports.
    command = [sys.executable, "-P", *SPHINX, *folders, *arguments]
    status = subprocess.run(command, env=environment).returncode
    if (site / "searchindex.js").exists():  # a site with warnings is still worth a look
        shutil.copytree(site, out, ignore=shutil.ignore_patterns("_sources"), dirs_exist_ok=True)
        print(f"The site begins at {(out / 'index.html').resolve().as_uri()}")
    return status


def main():
    """Read the command line, and build."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", metavar="OUT", type=Path, help="the folder for the site")
    options, for_sphinx = parser.parse_known_args()
    out = options.out
    holds_a_site = (out / "searchindex.js").exists()
    if out.is_file() or (any(out.glob("*")) and not holds_a_site):
        parser.error(f"{out} holds something other than a site. Name a new or an empty folder.")
    with tempfile.TemporaryDirectory() as scratch:
        return build(Path(scratch), out, for_sphinx)


if __name__ == "__main__":
    sys.exit(main())
