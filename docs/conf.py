"""Build the manual as a site: ``sphinx-build -W docs OUT``. It needs no network."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import triqr

_HERE = Path(__file__).parent
_GALLERIES = "tutorials", "examples"

project, release = "triqr", triqr.__version__
copyright = "2026, the triqr developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_scripts", "_templates", "_gallery/tutorials/index.rst"]
default_role = "literal"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order = "none", "groupwise"
numpydoc_show_class_members = False
numpydoc_validation_checks = {"PR07"}  # Every parameter that is listed is described.

html_theme, html_title = "pydata_sphinx_theme", f"triqr {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_sourcelink, html_math_renderer = False, "mathml"
html_sidebars = {"**": ["contents"]}
templates_path = ["_templates"]
html_theme_options = {"navbar_center": [], "footer_end": [], "show_toc_level": 2}

# The scripts write files beside themselves, so copies of them are run.
shutil.rmtree(_HERE / "_scripts", ignore_errors=True)
for _name in _GALLERIES:
    shutil.copytree(_HERE.parent / _name, _HERE / "_scripts" / _name)
sphinx_gallery_conf = {
    "examples_dirs": [f"_scripts/{name}" for name in _GALLERIES],
    "gallery_dirs": [f"_gallery/{name}" for name in _GALLERIES],
    "filename_pattern": "",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
    "capture_repr": (),
}


def _link_to_gallery(app: Any, name: str, source: list[str]) -> None:
    """In the repository a page links to a script. On the site it shows that script's picture."""
    if not (_HERE / f"{name}.md").exists():
        return

    def with_pictures(paragraph: re.Match[str]) -> str:
        stems = re.findall(r"\[examples/(\w+)\.py\]", paragraph[0])
        images = (f"![](_gallery/examples/images/sphx_glr_{stem}_001.png)" for stem in stems)
        return "\n\n".join([paragraph[0], *images])

    text = re.sub(r"(?m)^.*\[examples/\w+\.py\].*(\n.+)*", with_pictures, source[0])
    text = re.sub(r"\(\.\./(examples|tutorials)/(\w+)\.py\)", r"(_gallery/\1/\2.rst)", text)
    source[0] = text.replace("(../examples)", "(_gallery/examples/index.rst)")


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw without fetching a script."""
    is_block = isinstance(node, nodes.math_block)
    formula, _, tag = node.astext().strip().partition(r"\tag{")
    html = convert(formula, display="block" if is_block else "inline")
    html = html.replace("<mi>log</mi>", '<mo lspace="0.17em" rspace="0.17em">log</mo>')
    number = f"<span>({tag.removesuffix('}')})</span>" if tag else ""
    writer.body.append(f'<div class="equation">{html}{number}</div>' if is_block else html)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Add the hooks."""
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _link_to_gallery)
