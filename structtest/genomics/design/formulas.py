"""Model formulas whose columns may have any name, even that of a function."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from structures.arrays import examples

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_LONE_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


class Formula:
    """Formulaic sees only stand-ins, so it cannot take a column called `center` for its own."""

    def __init__(self, text: str, frame: pd.DataFrame) -> None:
        self.text, self.columns, own = text, list[Hashable](), {str(x): x for x in frame}
        known = "|".join(map(re.escape, sorted(own, key=len, reverse=True)))

        def stand_in(found: re.Match[str]) -> str:
            if (name := found[1] or found[2]) is None:
                return found[0]
            self.columns += [own[name]] * (own[name] not in self.columns)
            return f"_{self.columns.index(own[name])}_"

        # Not a call, a keyword or a quoted level; nor a number, which is a power or an argument.
        bare = rf"(?<![\w.])(?!\d+\b)({known})(?![\w.]|\s*(?:\(|=(?!=)))"
        self._safe = re.sub(rf"`({known})`|{bare}|'[^']*'|\"[^\"]*\"", stand_in, text)

        # A sheet also holds ids, the groups and outcomes, so "all other columns" is never meant.
        if _LONE_DOT.search(re.sub(_QUOTED, "", self._safe)):
            raise ValueError(
                f"cannot use the formula {text!r}: '.' does not stand for the other columns here. "
                "Name each one, as in '~ age + sex'"
            )

        # Within a call Formulaic runs Python, where R's power `^` is XOR. Outside a call,
        # `**` crosses terms just as `^` does.
        self._safe = re.sub(rf"({_QUOTED})|\^", lambda found: found[1] or "**", self._safe)

    def terms(self, frame: pd.DataFrame) -> dict[Any, Any]:
        """Each term's columns, without the intercept."""
        import formulaic

        data = pd.DataFrame({f"_{k}_": frame[x] for k, x in enumerate(self.columns)}, frame.index)

        # As in R, powers of whole numbers may be negative, and do not overflow.
        data = data.astype({name: float for name in data if data[name].dtype.kind in "iu"})

        try:
            with np.errstate(all="ignore"):
                matrix = formulaic.model_matrix(self._safe, data, context={}, na_action="ignore")
            places = matrix.model_spec.term_slices
        except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
            why = self._in_words(str(error).splitlines()[0])
            raise ValueError(f"cannot use the formula {self.text!r}: {why}") from None
        terms = {
            self._in_words(str(x)): matrix.iloc[:, own] for x, own in places.items() if x.degree
        }
        for name, own in terms.items():
            if (wrong := ~np.isfinite(np.asarray(own, float)).all(axis=1)).any():
                raise ValueError(f"{name} is not finite in {examples(frame.index[wrong])}")
        return terms

    def _in_words(self, text: str) -> str:
        return re.sub(r"\b_(\d+)_\b", lambda x: str(self.columns[int(x[1])]), text)
