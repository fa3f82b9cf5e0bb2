"""What the site adds to Sphinx: equations as MathML, and navigation and API from the Markdown.

Browsers typeset MathML themselves, so the site needs no script from the network. The pages stay
plain Markdown, since no directive has to be written in them.
"""

import inspect
import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import fe_nlac
from fe_nlac.case.base import Section

LOGGER = logging.getLogger(__name__)
# Browsers space bars and functions otherwise than TeX does, shrink a macron to a dot, and raise a
# prime twice.
RESPACED = {
    r"<mo>(&#x0007C;|&#x0002F;)</mo>": r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>',
    r"<mi>([a-z]{2,})</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
    r'<mo stretchy="true">&#x000AF;</mo>': '<mo stretchy="false">&#x02013;</mo>',
    r"<msup>(<mi>\w</mi>)(<mi>&#x0203[23];</mi>)</msup>": r"<mrow>\1\2</mrow>",
}


def typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    for command in re.findall(r"\\[A-Za-z]+", markup):  # The converter passes them on as text.
        LOGGER.warning("%s is no command of TeX that can be typeset", command, location=node)
    for pattern, replacement in RESPACED.items():
        markup = re.sub(pattern, replacement, markup)
    translator.body.append(f'<div class="math">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def navigation(index: str) -> str:
    """Return a hidden table of contents for each heading, with the pages that begin its rows."""
    found = ""
    for caption, text in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", index):
        if pages := re.findall(r"(?m)^\| \[.*?\]\((\S+?)\.(?:md|ipynb)\)", text):
            found += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"]
            )
    return found


def documented(name: str) -> str:
    """Return the directive that shows a public name's docstring."""
    thing = getattr(fe_nlac, name)
    if not inspect.isclass(thing):
        return f".. autofunction:: fe_nlac.{name}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: fe_nlac.{name}\n   :show-inheritance:\n"
    if issubclass(thing, Section):
        return f".. autoclass:: fe_nlac.{name}(**keys)\n" + "   :members: updated\n" * (
            name == "Case"
        )
    if issubclass(thing, tuple):
        return f".. autoclass:: fe_nlac.{name}()\n"
    return f".. autoclass:: fe_nlac.{name}\n   :members:\n"


def expand(_: Sphinx, page: str, source: list[str]) -> None:
    """Add the navigation to the index, and replace the API's lists of names by docstrings."""

    def directives(names: re.Match[str]) -> str:
        return "```{eval-rst}\n" + "\n".join(map(documented, re.findall(r"\w+", names[0]))) + "```"

    if page == "index":
        source[0] += navigation(source[0])
    elif page == "api":
        source[0] = re.sub(r"(?m)^`\w+`(,\s`\w+`)*$", directives, source[0])


def list_keys(_: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Add the keys of a case's section to its docstring."""
    if inspect.isclass(thing) and issubclass(thing, Section):
        for key, field in thing.model_fields.items():
            text = re.sub(r"([|*])", r"\\\1", field.description or "")
            lines += ["", f":param {key}: {text}"]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", expand)
    app.connect("autodoc-process-docstring", list_keys)
    return {}
