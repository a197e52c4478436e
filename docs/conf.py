"""Sphinx's settings. ``docs/build.py`` builds the site with them."""

import qutip_hyperclock

project, release = "qutip-hyperclock", qutip_hyperclock.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
nb_execution_in_temp = True
nb_merge_streams = True  # or each drawing of a line of progress would get a box of its own
add_module_names, autodoc_typehints, autodoc_member_order = False, "none", "bysource"
napoleon_use_rtype = False
# The usual style misreads two attributes that share one description.
napoleon_custom_sections = [("Attributes", "params_style")]
