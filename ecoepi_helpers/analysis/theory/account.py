"""A result that reads as a short mathematical text, in Jupyter, in a terminal and in a manuscript."""

from collections.abc import Iterable, Sequence

import sympy as sp

from ...basics.table import latex_text
from ...model.typeset import typeset

# A sentence is a sequence of our own words and of formulas. A formula alone gets a line of its own.
Sentence = Sequence[str | sp.Basic]
MAX_SHOWN = 400
_RELATIONS = {"==": "=", ">": ">", "<": "<", "<=": r"\le", ">=": r"\ge"}


class Account:
    """Something that is told in `sentences`. Users' names appear only inside formulas."""

    sentences: Sequence[Sentence]
    states: Sequence[str]

    def to_latex(self) -> str:
        """The text as LaTeX paragraphs, which need the amsmath package."""
        paragraphs = (
            "".join(latex_text(part) if isinstance(part, str) else self._math(part) for part in sentence)
            if _has_words(sentence)
            else rf"\hspace*{{2em}}\hangindent=4em {self._line(sentence)}"
            for sentence in map(_abridged, self.sentences)
        )
        return "{\\raggedright\\setlength{\\parskip}{6pt}\n" + "\n\n".join(paragraphs) + "\n\\par}"

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            "".join(_plain(part) if isinstance(part, str) else self._math(part) for part in sentence)
            if _has_words(sentence)
            else self._line(sentence).replace("$", r"$\qquad ", 1)
            for sentence in map(_abridged, self.sentences)
        )

    def __repr__(self) -> str:
        lines = (
            (_has_words(sentence), list(map(_text, sentence))) for sentence in map(_abridged, self.sentences)
        )
        return "\n".join("".join(parts) if words else "    " + ", ".join(parts) for words, parts in lines)

    def _line(self, formulas: Sentence) -> str:
        return r"$\displaystyle " + r",\quad \allowbreak ".join(map(self._typeset, formulas)) + "$"

    def _math(self, formula: sp.Basic) -> str:
        return f"${self._typeset(formula)}$"

    def _typeset(self, formula: sp.Basic) -> str:
        if formula.is_Relational:
            return f" {_RELATIONS[formula.rel_op]} ".join(map(self._typeset, formula.args))
        text = typeset(formula, self.states)
        # TeX breaks no line inside brackets that stretch.
        return text if "frac" in text else text.replace(r"\left(", "(").replace(r"\right)", ")")


def equation(left: sp.Expr, right: sp.Expr | int) -> sp.Basic:
    """`left = right`, to be shown as it stands."""
    return sp.Eq(left, right, evaluate=False)


def listed(formulas: Iterable[sp.Basic]) -> list[str | sp.Basic]:
    """Formulas as part of a sentence: `x, y and z`."""
    parts: list[str | sp.Basic] = [part for formula in formulas for part in (", ", formula)][1:]
    return [*parts[:-2], " and ", parts[-1]] if len(parts) > 1 else parts


def unused(name: str, taken: Iterable[str]) -> sp.Symbol:
    """A symbol that the model does not have."""
    names = set(taken)
    while name in names:
        name = name[0] + name
    return sp.Symbol(name)


def _abridged(sentence: Sentence) -> Sentence:
    """A formula that is too long to read gives way to its size."""
    if _has_words(sentence) or (size := sp.count_ops(list(sentence))) <= MAX_SHOWN * len(sentence):
        return sentence
    left = sentence[0].args[0]  # type: ignore[union-attr]
    subject = ["The formula for ", left] if left.is_Symbol else ["One formula"]
    return [*subject, f" has {size:,} operations, too many to show. The result's attributes hold it."]


def _has_words(sentence: Sentence) -> bool:
    return any(isinstance(part, str) for part in sentence)


def _plain(words: str) -> str:
    return "".join(f"&#{ord(c)};" if c in "\\`*_[]<>&$#|~" else c for c in words)


def _text(part: str | sp.Basic) -> str:
    return f"{part.lhs} = {part.rhs}" if isinstance(part, sp.Eq) else str(part)
