"""Let the search take "π/2" as one word, which may be typed as "pi/2".

Sphinx splits it in two and requires neither part, so "π/2 pulse" would find every "pulse".
"""

import re

from sphinx.search.en import SearchEnglish

ANGLE = re.compile(r"π/\d+")


class SearchWithAngles(SearchEnglish):
    """English, in which a fraction of π is a word of the index and of a query."""

    js_splitter_code = r"""
var splitQuery = (query) =>
  query.replace(/\bpi\b/gi, "π").match(/π\/\d+|[\p{Letter}\p{Number}_]+/gu) ?? [];
"""

    def split(self, input):
        """Return the words of a text."""
        return super().split(input) + ANGLE.findall(input)


def setup(app):
    """Register the extension."""
    app.add_search_language(SearchWithAngles)
    return {"parallel_read_safe": True}
