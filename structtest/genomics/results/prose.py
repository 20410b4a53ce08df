"""The methods paragraph for a paper."""

import pandas as pd

from structtest import __version__
from structtest.core.papers import cited
from structtest.core.result import Result
from structtest.core.wording import counted
from structtest.genomics.options import SetsTest
from structtest.genomics.results.calibration import Calibration
from structtest.genomics.results.findings import Noun, noun
from structtest.genomics.study import Study

_RATES = {"FDR": "false discovery rate", "FWER": "family-wise error rate"}


def of_model(study: Study, feature: Noun | None = None) -> str:
    """Return the sentences on the data, their scaling and the tests.

    `feature` is what to call the rows, if not features or taxa.
    """
    feature = feature or noun(study)
    design = study.design
    model = study.model

    sentences = [
        f"We analysed {feature.counted(len(study.rows))} in {len(study.samples):,} samples "
        f"with structtest {__version__} (seed {study.resampling.seed})."
    ]
    if study.summed:
        sentences.append(f"Counts were first summed by {study.labels.name}.")
    sentences += study.scaled.description

    sentences.append(
        f"A linear model was fitted to each {feature.singular}, to test {design.asked.description}."
    )
    sentences.append(design.description)
    if model.factors:
        factors = counted(model.factors, "hidden factor")
        sentences.append(f"We removed {factors} (Wang, Zhao, Hastie and Owen 2017).")

    sentences += [_of_mode(study), _of_moderation(study), _of_errors(study)]
    if model.min_effect:
        sentences.append(
            f"Differences were tested against a threshold of {model.min_effect:g} (McCarthy and "
            "Smyth 2009)."
        )
    return " ".join(sentence for sentence in sentences if sentence)


def _of_mode(study: Study) -> str:
    """Return the sentence on what was taken as no change, or "" for absolute values."""
    if study.model.follows is None:
        return ""
    proportion = "" if study.scaled.sizes is None else ", in proportion to prevalence"
    return (
        "The mode of the estimates, found by mean shift, was taken as no change (after Zhou, He, "
        f"Chen and Zhang 2022){proportion}."
    )


def _of_moderation(study: Study) -> str:
    """Return the sentence on the variances."""
    sentence = "Variances were moderated by empirical Bayes (Smyth 2004)"
    if not study.model.limma:
        sentence += " towards a trend in the mean, with at most 9 prior degrees of freedom"
    if study.scaled.sizes is not None:
        sentence += ", and kept above the Poisson variance"
    return f"{sentence}."


def _of_errors(study: Study) -> str:
    """Return the sentence on the standard errors, or "" if they are limma's."""
    has_repeats = study.design.people is not None
    if study.model.limma and (not has_repeats or study.design.exact):
        return ""
    if has_repeats:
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
    """Return a sentence, after a space, on why the guarantee is void; or "" if it stands."""
    if not result.claim.void:
        return ""
    return f" The error rate is not assured, as {result.claim.void}."


def of_features(result: Result, calibration: Calibration | None, table: pd.DataFrame) -> str:
    """Return the sentences on how the features were selected, and on their table's columns."""
    sentences = [_of_selection(result, calibration)]

    are_counts = "log2_ratio" in table or "ratio_note" in table
    if "absent_in" in table and not are_counts:
        sentences.append(
            "Where a group had no values, its absence was tested against the frequency of missing "
            "values at that abundance."
        )

    found = counted(len(result.discoveries), "discovery", "discoveries")
    sentences.append(f"This gave {found}.{caveat(result)}")

    if "log2_ratio" in table:
        sentences.append(
            "Fold changes are ratios of mean amounts on the same reference, from quasi-Poisson "
            "fits with robust errors (Liang and Zeger 1986). A discovery's is not given if it "
            "opposes the tested direction, or if its limits are over a thousandfold apart."
        )
    return " ".join(sentences)


def _of_selection(result: Result, calibration: Calibration | None) -> str:
    """Return the sentences on the procedure and on any resampling."""
    level = f"a {_rate_in_words(result)} of {result.alpha:g}"
    if calibration is None:
        return f"The procedure {cited(result.method)} was run at {level}."

    raised = "by" if calibration.is_added else "to at least"
    sentences = (
        f"Discoveries were selected at {level} by {calibration.selection}. "
        f"The same test was run on {calibration.resamples} of the design, and each list's rate "
        f"was raised {raised} the one that they gave (Storey and Tibshirani 2003)."
    )
    if calibration.is_bounded:
        sentences += " No discovery has a p-value above that level."
    return sentences


def of_sets(sets: Result, test: SetsTest) -> str:
    """Return the sentences on how the sets were tested and selected."""
    if test == "competitive":
        how = (
            "Each set's mean z-score was compared with that of the other features, allowing for "
            "the correlation between its members (after Wu and Smyth 2012)."
        )
    else:
        how = (
            "Each set was tested for a difference in any member, by resampling the sum of its "
            "members' z-scores and of their squares (Westfall and Young 1993)."
        )

    found = counted(len(sets.discoveries), "significant set")
    return (
        f"{how} With the {_rate_in_words(sets)} controlled at {sets.alpha:g} over "
        f"{sets.claim.family}, this gave {found}.{caveat(sets)}"
    )


def _rate_in_words(result: Result) -> str:
    """Return the name of the result's error rate, as a sentence spells it."""
    return _RATES.get(result.claim.rate, result.claim.rate)
