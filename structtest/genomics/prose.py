"""The methods paragraph for a paper."""

from typing import TYPE_CHECKING

from structtest import __version__
from structtest.core.papers import PAPERS
from structtest.core.wording import counted
from structtest.genomics.findings import noun
from structtest.genomics.study import Study
from structtest.genomics.tails import pools, tempers

if TYPE_CHECKING:
    from structtest.genomics.results import Comparison, SetTests

_RATES = {"FDR": "false discovery rate", "FWER": "family-wise error rate"}


def of_model(study: Study) -> str:
    one, design, least = noun(study)[0], study.design, study.question.min_effect
    sentences = [
        f"We analysed {counted(len(study.rows), *noun(study))} in {len(study.samples):,} samples "
        f"with structtest {__version__}.",
        f"Counts were first summed by {study.labels.name}." * study.summed,
        study.scaled.told,
        "The mode of the estimated differences was taken as no change (Zhou, He, Chen and "
        "Zhang 2022)." * study.scaled.relative,
        f"A linear model was fitted to each {one}, to test {design.asked.told}.",
        design.told,
        "Counts were weighted by their expected precision (Law, Chen, Shi and Smyth 2014)."
        * (study.weights is not None and study.question.subject is None),
        f"We removed {counted(study.factors, 'hidden factor')} (Wang, Zhao, Hastie and Owen 2017)."
        * bool(study.factors),
        "Variances were moderated by empirical Bayes (Smyth 2004).",
        "P-values allowed for any skewness of the estimates (Hall 1992)."
        * (study.scaled.transform == "clr" and not design.asked.joint),
        "No p-value was taken below its tail among all features' tests in the other groupings."
        * pools(study),
        "As the samples were few, the far tail of the p-values was tempered by a cube root."
        * tempers(study),
        f"Differences were tested against a threshold of {least:g} (McCarthy and Smyth 2009)."
        * bool(least),
    ]
    return " ".join(filter(None, sentences))


def of_features(result: "Comparison") -> str:
    rate = f"the {_RATES.get(result.claim.rate, result.claim.rate)} at {result.alpha:g}"
    if result.gate is None:
        source = f" ({PAPERS[result.method]})" if result.method in PAPERS else ""
        how = f"The procedure {result.method}{source} controlled {rate}."
    else:
        selection = result.details["selection"].replace(
            "BH", "the procedure of Benjamini and Hochberg (1995)"
        )
        how = (
            "Discoveries were selected by "
            f"{selection.replace('local fdr', 'their local false discovery rate')}. The selection "
            f"was calibrated by {result.details['resamples']} of the design to control {rate}."
        )
    absent = (
        " Where a group had no values, its absence was tested against the frequency of missing "
        "values at that abundance."
    ) * ("absent_in" in result._features)
    return (
        f"{how}{absent} This gave {counted(len(result.discoveries), 'discovery', 'discoveries')}."
    )


def of_sets(sets: "SetTests") -> str:
    how = (
        "Each set's mean z-score was compared with that of the other features, allowing for the "
        "correlation between its members (after Wu and Smyth 2012)"
        if sets.test == "competitive"
        else "Each set was tested for a difference in any member, by resampling the sum of its "
        "members' z-scores and of their squares (Westfall and Young 1993)"
    )
    return (
        f"{how}. With the {_RATES.get(sets.claim.rate, sets.claim.rate)} controlled at "
        f"{sets.alpha:g} over {sets.claim.family}, this gave "
        f"{counted(len(sets.discoveries), 'significant set')}."
    )
