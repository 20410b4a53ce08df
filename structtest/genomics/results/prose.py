"""The methods paragraph for a paper."""

import pandas as pd

from structtest import __version__
from structtest.core.papers import cited
from structtest.core.result import Result
from structtest.core.wording import counted
from structtest.genomics.results.findings import noun
from structtest.genomics.study import Study

_RATES = {"FDR": "false discovery rate", "FWER": "family-wise error rate"}


def of_model(study: Study, named: tuple[str, str] | None = None) -> str:
    one, design, model = (named := named or noun(study))[0], study.design, study.model
    counts = study.scaled.sizes is not None
    sentences = [
        f"We analysed {counted(len(study.rows), *named)} in {len(study.samples):,} samples "
        f"with structtest {__version__} (seed {study.resampling.seed}).",
        f"Counts were first summed by {study.labels.name}." * study.summed,
        *study.scaled.told,
        f"A linear model was fitted to each {one}, to test {design.asked.told}.",
        design.told,
        f"We removed {counted(model.factors, 'hidden factor')} (Wang, Zhao, Hastie and Owen 2017)."
        * bool(model.factors),
        "The mode of the estimates, found by mean shift, was taken as no change (after Zhou, He, "
        f"Chen and Zhang 2022){', in proportion to prevalence' * counts}."
        * (model.follows is not None),
        "Variances were moderated by empirical Bayes (Smyth 2004)"
        + " towards a trend in the mean, with at most 9 prior degrees of freedom"
        * (not model.limma)
        + f"{', and kept above the Poisson variance' * counts}.",
        _of_errors(study),
        f"Differences were tested against a threshold of {model.min_effect:g} (McCarthy and Smyth "
        "2009)." * bool(model.min_effect),
    ]
    return " ".join(filter(None, sentences))


def _of_errors(study: Study) -> str:
    if study.model.limma and (study.design.people is None or study.design.exact):
        return ""
    if study.design.people is not None:
        return (
            "Errors came from a sandwich variance, clustered by subject, with Satterthwaite's df "
            "(CR2; Bell and McCaffrey 2002)."
        )
    return (
        "Each test was the weaker of those with a pooled variance and with a sandwich variance "
        "(HC2; MacKinnon and White 1985) with Satterthwaite's df, which allows the groups' "
        "variances to differ."
    )


def caveat(result: Result) -> str:
    return f" The error rate is not assured, as {result.claim.void}." * bool(result.claim.void)


def of_features(result: Result, table: pd.DataFrame) -> str:
    rate, details = _RATES.get(result.claim.rate, result.claim.rate), result.details
    if "gate" not in details:
        how = f"The procedure {cited(result.method)} was run at a {rate} of {result.alpha:g}."
    else:
        how = (
            f"Discoveries were selected at a {rate} of {result.alpha:g} by {details['selection']}. "
            f"The same test was run on {details['resamples']} of the design, and each list's rate "
            f"was raised {'by' if details['added'] else 'to at least'} the one that they gave "
            "(Storey and Tibshirani 2003)."
        )
        how += " No discovery has a p-value above that level." * details["bounded"]
    absent = (
        " Where a group had no values, its absence was tested against the frequency of missing "
        "values at that abundance."
    ) * ("absent_in" in table and not {"log2_ratio", "ratio_note"} & {*table})
    folds = ""
    if "log2_ratio" in table:
        folds = (
            " Fold changes are ratios of mean amounts on the same reference, from quasi-Poisson "
            "fits with robust errors (Liang and Zeger 1986). A discovery's is not given if it "
            "opposes the tested direction, or if its limits are over a thousandfold apart."
        )
    found = counted(len(result.discoveries), "discovery", "discoveries")
    return f"{how}{absent} This gave {found}.{caveat(result)}{folds}"


def of_sets(sets: Result, test: str) -> str:
    how = (
        "Each set's mean z-score was compared with that of the other features, allowing for the "
        "correlation between its members (after Wu and Smyth 2012)"
        if test == "competitive"
        else "Each set was tested for a difference in any member, by resampling the sum of its "
        "members' z-scores and of their squares (Westfall and Young 1993)"
    )
    return (
        f"{how}. With the {_RATES.get(sets.claim.rate, sets.claim.rate)} controlled at "
        f"{sets.alpha:g} over {sets.claim.family}, this gave "
        f"{counted(len(sets.discoveries), 'significant set')}.{caveat(sets)}"
    )
