"""Draw the guides' figures from the code that they show: ``python docs/draw.py [PAGE ...]``.

A picture from ``figures/`` that stands right after a block of Python is the last figure that the
block makes. The blocks of a page share their names, as they would in one script.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"```(\w+)\n(.*?)```(?:\s*!\[[^\]]*\]\((figures/[^)]+)\))?", re.DOTALL)
DOTS_PER_INCH = 110


def draw(page):
    """Run a page's code in a scratch folder, and save each figure that the page shows."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    if not any(picture for _, _, picture in blocks):
        return
    names = {"__name__": "page"}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for language, code, picture in blocks:
            if language == "toml":
                Path("clock.toml").write_text(code, "utf-8")
            if language != "python":
                continue
            with contextlib.redirect_stdout(io.StringIO()):
                exec(compile(code, str(page), "exec"), names)
            if picture:
                figure = plt.figure(plt.get_fignums()[-1])
                figure.savefig(DOCS / picture, dpi=DOTS_PER_INCH, metadata={"Software": None})
                print(picture)
            plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in sys.argv[1:] or sorted(DOCS.glob("*.md")):
        draw(Path(page).resolve())
