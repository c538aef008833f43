"""A Sphinx extension that turns equations into MathML as the site is built.

Browsers set MathML themselves. MathJax and KaTeX would fetch scripts or fonts from the network,
and the site is to work on a machine that has none.
"""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _as_mathml(node: nodes.Element, display: str) -> str:
    text = convert(node.astext(), display=display)
    # The converter passes on a command that it does not know.
    if "\\" in text:
        logging.getLogger(__name__).warning("an equation has an unknown command", location=node)
    return text


def _inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_as_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="math">{_as_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
