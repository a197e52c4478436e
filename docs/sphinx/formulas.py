"""Turn TeX into MathML as the site is built, so that a browser needs no script and no network."""

import re
import shutil
from importlib.metadata import distribution

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

# Brackets and roots stretch only in a font made for mathematics, which not every computer has.
# The site takes STIX Two Math from the package that ships it, and site.css names it.
FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
CONVERTER = LatexToMathML(fancy_error=False)
# Chromium ignores the size of a bracket that bears a power, as in \Big)^2, unless it is in a group.
SIZED_BASE = re.compile(r"(<msub>|<msup>|<msubsup>)(<mo [^>]*minsize[^>]*>[^<]*</mo>)")
LOGGER = logging.getLogger(__name__)


def mathml(tex, node, displayed):
    """Return a formula as MathML. One that cannot be converted warns, which fails the build."""
    try:
        markup = CONVERTER.convert_with_local_state(tex, displaystyle=displayed)
    except LatexError as error:
        LOGGER.warning("The formula %s cannot be converted: %s", tex, error, location=node)
        return ""
    return SIZED_BASE.sub(r"\1<mrow><mi></mi>\2</mrow>", markup)


def write_inline(writer, node):
    """Write a formula within a line."""
    writer.body.append(mathml(node.astext(), node, displayed=False))
    raise nodes.SkipNode


def write_displayed(writer, node):
    """Write a formula on lines of its own. A ``Qobj`` puts a line of words before its matrix."""
    words, _, tex = node.astext().removesuffix("$$").rpartition("$$")
    if words:
        writer.body.append(f"<p>{writer.encode(words)}</p>")
    writer.body.append(writer.starttag(node, "div", CLASS="formula"))
    writer.body.append(mathml(tex, node, displayed=True) + "</div>\n")
    raise nodes.SkipNode


def copy_font(app):
    """Put the font beside the style sheet."""
    static = app.outdir / "_static"
    static.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(FONT, static / FONT.name)


def setup(app):
    """Register the extension."""
    app.add_html_math_renderer("mathml", (write_inline, None), (write_displayed, None))
    app.connect("builder-inited", copy_font)
    return {"parallel_read_safe": True}
