import shutil
from pathlib import Path

import xr_spatialtests

project = "xr_spatialtests"
release = xr_spatialtests.__version__
author = copyright = "The xr_spatialtests developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "figures"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_merge_streams = True
nb_output_stderr = "remove"

autodoc_typehints = "none"
napoleon_google_docstring = False

# Sphinx reads only its own folder.
_docs = Path(__file__).parent
(_docs / "generated").mkdir(exist_ok=True)
for _notebook in (_docs.parent / "examples").glob("*.ipynb"):
    shutil.copy(_notebook, _docs / "generated")
