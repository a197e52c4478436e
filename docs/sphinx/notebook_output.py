"""Take out of the tutorials' output what is of use only in a live notebook."""

import re

from docutils import nodes

# Matplotlib's player of animations would fetch its icons. ``site.css`` draws them.
ICON_FONT = re.compile(r'<link rel="stylesheet"\s+href="https://[^"]*font-awesome[^"]*">')
# As in "budget: [##..] 50%, 5 s". A warning does not match, and so stays on the page.
PROGRESS = re.compile(r"[\w .]+: (\[[#.]+\]|running,|ended after) .*")


def drop_icon_font(app, page, template, context, doctree):
    """Take the link to the icons' font out of a page."""
    if "body" in context:
        context["body"] = ICON_FONT.sub("", context["body"])


def drop_progress(app, doctree, page):
    """Remove each box of standard error that holds nothing but a line of progress."""
    for block in list(doctree.findall(nodes.literal_block)):
        lines = [line.strip() for line in block.astext().splitlines() if line.strip()]
        if "stderr" in block["classes"] and all(map(PROGRESS.fullmatch, lines)):
            block.parent.remove(block)


def setup(app):
    """Register the extension."""
    app.connect("html-page-context", drop_icon_font)
    app.connect("doctree-resolved", drop_progress)
    return {"parallel_read_safe": True}
