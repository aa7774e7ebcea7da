"""A notebook's TeX as MathML, which a browser draws without any script."""

import re
from html import escape

import math_core

from coherbound.errors import brief, warn

_CONVERTER = math_core.LatexToMathML(fancy_error=False)
_TAG = re.compile(r"\\tag\{(.*?)\}")
_NUMBERED = re.compile(r"\\(begin|end)\{(equation|align|alignat|gather|multline)\}")
_TAG_ON_EACH_ROW = re.compile(r"\\begin\{(align|alignat|gather)\*?\}")
_SMALL_MATRIX_IN_BRACKETS = re.compile(
    r"\\bigl?([(\[|]\s*\\begin\{smallmatrix\}(?:(?!\\end).)*\\end\{smallmatrix\}\s*)\\bigr?([)\]|])",
    re.DOTALL,
)
_SMALL_TABLE = re.compile(r'(scriptlevel="1"><mtable displaystyle="false") scriptlevel="0"')
_BRACKET_WITH_SCRIPT = re.compile(r"(<m(?:sup|sub|subsup)>)(<mo [^>]*minsize[^>]*>[^<]*</mo>)")


def inline_formula(tex: str) -> str:
    """Return the HTML of a formula within a line of text."""
    return _mathml(tex, is_displayed=False)


def displayed_formula(tex: str) -> str:
    """Return the HTML of a formula on a line of its own, with the numbers that it is given."""
    number = ""
    if not _TAG_ON_EACH_ROW.search(tex):
        # The number has its own column, so that a wide formula scrolls and does not push it out.
        number = "".join(f"<span>({escape(tag)})</span>" for tag in _TAG.findall(tex))
        tex = _TAG.sub("", tex)
    return f'<span class="equation"><span>{_mathml(tex, is_displayed=True)}</span>{number}</span>'


def _mathml(tex: str, is_displayed: bool) -> str:
    # The converter would count from (1) in every formula.
    adapted = _NUMBERED.sub(r"\\\1{\2*}", tex)
    # A browser sets a row with a script taller than TeX does, so the brackets must grow with it.
    adapted = _SMALL_MATRIX_IN_BRACKETS.sub(r"\\left\1\\right\2", adapted)
    # The converter has no small matrix, and sets a matrix at full size in any style.
    adapted = adapted.replace(r"\begin{smallmatrix}", r"{\scriptstyle\begin{matrix}")
    adapted = adapted.replace(r"\end{smallmatrix}", r"\end{matrix}}")
    try:
        mathml = _CONVERTER.convert_with_local_state(adapted, displaystyle=is_displayed)
    except math_core.LatexError as error:
        warn(f"The formula {brief(tex)} stays TeX on its page ({error}); write it in another way.")
        return f"<code>{escape(tex)}</code>"
    mathml = _SMALL_TABLE.sub(r'\1 class="smallmatrix"', mathml)
    # Chromium gives a bracket its size only in a row, and a row needs more than the bracket.
    return _BRACKET_WITH_SCRIPT.sub(r"\1<mrow>\2<mi></mi></mrow>", mathml)
