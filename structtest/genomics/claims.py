"""What `compare` and `compare_sets` promise, and the assumptions behind it."""

from structtest.core.guarantee import Guarantee
from structtest.genomics.scaling import BULK, TOTALS
from structtest.genomics.study import Study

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
    remarks += [_SCALING[study.scaled.against]] if study.scaled.against else []
    return claim.amend(*remarks)
