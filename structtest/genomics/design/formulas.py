"""Model formulas whose columns may have any name, even that of a function."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from structures.arrays import examples

_STRING = "'[^']*'|\"[^\"]*\""
_QUOTED = rf"{_STRING}|`[^`]*`"
_LONE_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")
_STAND_IN = re.compile(r"\b_(?P<position>\d+)_\b")


class Formula:
    """A formula such as "~ age + sex", over the columns of a frame.

    Formulaic sees only stand-ins, `_0_`, `_1_` and so on, so it cannot take a column called
    `center` for its own function.

    Attributes
    ----------
    text : str
        The formula as the user wrote it.
    columns : list
        The columns that it names, in the order of their stand-ins.
    """

    def __init__(self, text: str, frame: pd.DataFrame) -> None:
        self.text = text
        self.columns: list[Hashable] = []
        disguised = self._with_stand_ins(frame)

        # A sheet also holds ids, the groups and outcomes, so "all other columns" is never meant.
        if _LONE_DOT.search(re.sub(_QUOTED, "", disguised)):
            raise ValueError(
                f"cannot use the formula {text!r}: '.' does not stand for the other columns here. "
                "Name each one, as in '~ age + sex'"
            )

        # Within a call Formulaic runs Python, where R's power `^` is XOR. Outside a call,
        # `**` crosses terms just as `^` does.
        self._disguised = re.sub(
            rf"(?P<quoted>{_QUOTED})|\^", lambda found: found["quoted"] or "**", disguised
        )

    def _with_stand_ins(self, frame: pd.DataFrame) -> str:
        """Return the text with a stand-in for each column, and record these in `columns`."""
        by_spelling = {str(column): column for column in frame}
        longest_first = sorted(by_spelling, key=len, reverse=True)
        any_column = "|".join(map(re.escape, longest_first))

        # A bare name is no call or keyword, and no number, which is a power or an argument.
        backticked = rf"`(?P<backticked>{any_column})`"
        bare = rf"(?<![\w.])(?!\d+\b)(?P<bare>{any_column})(?![\w.]|\s*(?:\(|=(?!=)))"

        def stand_in(found: re.Match[str]) -> str:
            spelling = found["backticked"] or found["bare"]
            if spelling is None:  # a quoted level, which was matched only to be passed over
                return found[0]
            column = by_spelling[spelling]
            if column not in self.columns:
                self.columns.append(column)
            return f"_{self.columns.index(column)}_"

        return re.sub(f"{backticked}|{bare}|{_STRING}", stand_in, self.text)

    def terms(self, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return each term's columns of the model matrix, by its name, without the intercept."""
        import formulaic

        columns = {f"_{position}_": frame[name] for position, name in enumerate(self.columns)}
        data = pd.DataFrame(columns, index=frame.index)

        # As in R, powers of whole numbers may be negative, and do not overflow.
        data = data.astype({name: float for name in data if data[name].dtype.kind in "iu"})

        try:
            with np.errstate(all="ignore"):  # values that are not finite are named below
                matrix = formulaic.model_matrix(
                    self._disguised, data, context={}, na_action="ignore"
                )
            slices = matrix.model_spec.term_slices
        except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
            reason = self._with_names(str(error).splitlines()[0])
            raise ValueError(f"cannot use the formula {self.text!r}: {reason}") from None

        terms = {
            self._with_names(str(term)): matrix.iloc[:, span]
            for term, span in slices.items()
            if term.degree > 0
        }
        for name, values in terms.items():
            is_finite = np.isfinite(np.asarray(values, float)).all(axis=1)
            if not is_finite.all():
                raise ValueError(f"{name} is not finite in {examples(frame.index[~is_finite])}")
        return terms

    def _with_names(self, text: str) -> str:
        """Return some text of Formulaic's with the columns' names in place of their stand-ins."""
        return _STAND_IN.sub(lambda found: str(self.columns[int(found["position"])]), text)
