"""What `compare` and `compare_sets` promise, and the assumptions behind it."""

from structtest.core.guarantee import Guarantee
from structtest.genomics.scaling import BULK, TOTALS
from structtest.genomics.study import Study
from structtest.genomics.tails import pools

_FEWEST, _FEWEST_AS_GIVEN = 6, 9  # units; values as given keep the plain tails of t
_TOO_FEW = "With so few samples, real noise has given twice the stated error rate."
_SCALING = {
    BULK: "Scaling assumes that the bulk of the features stays put; if most move one way, the "
    "others seem to move the other way.",
    TOTALS: "A feature differs if its share of the total does, whether or not its amount does.",
}


def assumptions(study: Study) -> tuple[str, ...]:
    units = "samples" if study.question.subject is None else f"values of {study.question.subject!r}"
    told = [f"the {units} are independent, and exchangeable apart from the effects in the model"]
    if study.design.random:
        told.append("the samples of a subject are equally correlated")
    if study.factors:
        told.append("few features differ, and not along the hidden factors that were removed")
    return tuple(told)


def with_caveats(claim: Guarantee, study: Study) -> Guarantee:
    least = study.question.min_effect
    remarks = [f"A difference of {least:g} or less counts as none."] * bool(least)
    fewest = _FEWEST_AS_GIVEN if study.scaled.transform == "none" else _FEWEST
    remarks += [_TOO_FEW] * (len(study.values.T) < fewest and not pools(study))
    remarks += [_SCALING[study.scaled.against]] if study.scaled.against else []
    return claim.amend(*remarks)
