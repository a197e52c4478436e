"""Keep Matplotlib's player of animations from fetching its icons. ``site.css`` draws them."""

import re

ICON_FONT = re.compile(r'<link rel="stylesheet"\s+href="https://[^"]*font-awesome[^"]*">')


def drop_icon_font(app, page, template, context, doctree):
    """Take the link to the icons' font out of a page."""
    if "body" in context:
        context["body"] = ICON_FONT.sub("", context["body"])


def setup(app):
    """Register the extension."""
    app.connect("html-page-context", drop_icon_font)
    return {"parallel_read_safe": True}
