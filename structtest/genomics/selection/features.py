"""The selection of features: place the tests in the structure, rank them, and resample."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from structtest import methods
from structtest.core.hypotheses import Covariates, Hypotheses, Unguarded, Unmatched, join
from structtest.core.parallel import one_thread
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.engines.repeated import Engine
from structtest.engines.start import Procedure
from structtest.genomics.design.moves import Moves
from structtest.genomics.options import Control, Scaling
from structtest.genomics.selection import rankings
from structtest.genomics.selection.lists import Selection, select
from structtest.genomics.selection.rankings import Ranking
from structtest.genomics.study import RESAMPLES_FOR_FEATURES, Study
from structtest.masking.defaults import fixed_mask
from structtest.scores.clades import Clades
from structtest.scores.regression import additive_design
from structures import DAG, Structure, Unconstrained
from structures.arrays import Bools, Floats, Ints, check_choice, check_fraction, examples

_FWER_STEPS = 3  # i-FWER's mask is set for this part of alpha, so that it can serve lower levels
_SPLINE_DF = 3  # for each covariate


@dataclass(frozen=True, eq=False)
class Selector:
    """How the features are to be selected. `method` is None for "auto"."""

    alpha: float
    error_rate: str  # such as "FDR"
    method: methods.Method | None
    covariates: Covariates | Literal["auto"] | None
    unmatched: Unmatched

    @classmethod
    def checked(
        cls,
        *,
        alpha: float,
        control: Control,
        method: str,
        covariates: Covariates | Literal["auto"] | None,
        unmatched: Unmatched,
        permutations: int | None,
    ) -> "Selector":
        """Return the selector for these arguments of `compare`, or raise if they do not agree."""
        alpha = check_fraction("alpha", alpha)
        check_choice("control", control, get_args(Control))

        procedure = None if method == "auto" else methods.method_named(method)
        if procedure is not None:
            if control == "fwer" and procedure.rate != "FWER":
                raise ValueError(f"{procedure.name} does not control the FWER")
            if procedure.masks and ((permutations or RESAMPLES_FOR_FEATURES) + 1) * alpha < 1:
                enough = option("permutations", int(2 / alpha))
                raise ValueError(f"alpha = {alpha:g} needs {enough} or so")

        if isinstance(covariates, str):
            check_choice("covariates", covariates, ("auto",))

        return cls(
            alpha=alpha,
            error_rate=control.upper() if procedure is None else procedure.rate,
            method=procedure,
            covariates=covariates,
            unmatched=unmatched,
        )

    @property
    def resamples(self) -> bool:
        """Whether resampling calibrates the list, as it does for "auto" and the masking engines."""
        return self.method is None or self.method.masks

    @property
    def familywise(self) -> bool:
        """Whether any false discovery counts as an error."""
        return self.error_rate == "FWER"


class PlacedTests(NamedTuple):
    """The study's tests, joined to the structure."""

    pvalues: pd.Series  # by test of all the user's features, and NaN where there is none
    is_unplaced: Bools  # likewise: whether a test was dropped, as not in the structure
    hypotheses: Hypotheses  # of those tests; with several contrasts, they have no structure
    features: Hypotheses  # of the user's features, in the structure
    is_tested: Bools  # by test of the study: whether it has a p-value and a place
    nodes: Ints  # among `hypotheses`, of each test that `is_tested`


class ResampledList(NamedTuple):
    """A ranking, and what resampling made of it."""

    adjusted: Floats  # by node: the least alpha at which it is a discovery
    nominal: Floats  # by node: that level before resampling
    ranking: Ranking
    selection: Selection
    resamples: Moves


class SelectedFeatures(NamedTuple):
    """What the selection hands to the answer."""

    tests: PlacedTests
    verdicts: ResampledList | Result  # a result, if a procedure ran plainly on the p-values
    is_guided: bool  # whether the features are at the tips of the user's tree


def select_features(
    study: Study, structure: Structure | None, selector: Selector, scaling: Scaling
) -> SelectedFeatures:
    """Find the least level at which each test is a discovery."""
    # Summed features are no longer the tips of the user's tree, so the taxonomy takes its place.
    # It also stands in for a missing structure. In neither case does it guide the default ranking.
    is_guided = isinstance(structure, DAG) and not scaling.rank
    has_only_taxonomy = structure is None and scaling.taxonomy is not None
    if study.taxonomy and (scaling.rank or has_only_taxonomy):
        structure = study.taxonomy.named_tree()

    tests = _place_tests(study, structure, selector.unmatched)
    covariates = _covariates(study, tests, selector)

    if selector.method is not None and not selector.resamples:
        result = _run_plainly(study, tests, covariates, selector.method, selector.alpha)
        return SelectedFeatures(tests=tests, verdicts=result, is_guided=is_guided)

    with one_thread():
        if selector.method is None:
            ranking = _default_ranking(study, tests, covariates, is_guided, selector.familywise)
        else:
            ranking = _engine_ranking(study, tests, covariates, selector.method, selector.alpha)

        if covariates is not None:
            description = f"{ranking.description}, with splines in {examples(covariates)}"
            ranking = ranking._replace(description=description)

        resampled = _calibrate(study, tests, ranking, selector)
    return SelectedFeatures(tests=tests, verdicts=resampled, is_guided=is_guided)


def _place_tests(study: Study, structure: Structure | None, unmatched: Unmatched) -> PlacedTests:
    """Join the features to the structure, and drop the tests of those that it lacks."""
    per_feature = study.design.tests

    # Only the features that are tested need a place, so only the first join may refuse any.
    least_pvalues = pd.Series(np.fmin.reduce(study.tests.p, axis=1), study.labels[study.rows])
    join(least_pvalues.dropna(), structure, unmatched, "values")
    features = join(least_pvalues.reindex(study.labels), structure, "drop", "values")

    pvalues = pd.Series(np.nan, study.test_labels(study.labels))
    pvalues.iloc[study.places] = study.tests.p.ravel()
    is_unplaced = pvalues.notna().to_numpy() & (features.rows < 0).repeat(per_feature)
    pvalues[is_unplaced] = np.nan

    hypotheses = join(pvalues, structure if per_feature == 1 else None, "drop")
    is_tested = ~np.isnan(hypotheses.given[study.places])
    return PlacedTests(
        pvalues=pvalues,
        is_unplaced=is_unplaced,
        hypotheses=replace(hypotheses, notes=()),  # the answer says what was left out
        features=features,
        is_tested=is_tested,
        nodes=hypotheses.rows[study.places[is_tested]],
    )


def _covariates(study: Study, tests: PlacedTests, selector: Selector) -> pd.DataFrame | None:
    """Return any side information, with a row for each of `study.rows` and those as its index."""
    if selector.covariates is None:
        return None

    if not isinstance(selector.covariates, str):
        by_node = tests.features.align(selector.covariates)
        return by_node.iloc[tests.features.rows[study.rows]].set_axis(study.rows)

    # "auto" gives the mean abundance to a method that takes covariates, and none to the default.
    if selector.method is not None and "covariates" in selector.method.options:
        return pd.DataFrame({"mean": np.nanmean(study.values, axis=1)}, study.rows)
    return None


def _run_plainly(
    study: Study,
    tests: PlacedTests,
    covariates: pd.DataFrame | None,
    method: methods.Method,
    alpha: float,
) -> Result:
    """Run a procedure on the p-values, with no resampling."""
    options: dict[str, Any] = {"alpha": alpha, "unmatched": "drop"}
    if "covariates" in method.options and covariates is not None:
        feature_of_test = np.arange(len(tests.pvalues)) // study.design.tests
        options["covariates"] = covariates.reindex(feature_of_test).set_axis(tests.pvalues.index)

    structure = tests.hypotheses.structure
    return methods.run(
        Unguarded(tests.pvalues),
        None if isinstance(structure, Unconstrained) else structure,
        method=method.name,
        options=options,
    )


def _default_ranking(
    study: Study,
    tests: PlacedTests,
    covariates: pd.DataFrame | None,
    is_guided: bool,
    familywise: bool,
) -> Ranking:
    """Rank by p-value, or with a tree's weights, or with covariates by the local FDR."""
    z = np.nan_to_num(study.tests.z)
    if not is_guided and covariates is None:
        pvalues = study.tests.p.ravel()[tests.is_tested]
        return rankings.by_pvalue(z.ravel()[tests.is_tested], pvalues, familywise)

    # The models are by feature and contrast, and take the features that have any test.
    is_tested = tests.is_tested.reshape(z.shape)
    is_used = np.asarray(is_tested.any(axis=1))
    z = z[is_used]
    is_tested = is_tested[is_used]
    splines = None if covariates is None else additive_design(covariates[is_used], _SPLINE_DF)

    tree = tests.features.structure
    if is_guided and isinstance(tree, DAG):
        tips = tests.features.rows[study.rows][is_used]
        clades = Clades.of(tree.topology, tips, _unit_residuals(study, is_used))
        return rankings.by_clades(z, is_tested, clades, splines, study.signed, familywise)
    return rankings.by_local_fdr(z, is_tested, splines, study.signed, familywise)


def _unit_residuals(study: Study, is_used: Bools) -> Floats:
    """Return each feature's residuals at length 1, so that their products are correlations."""
    fit = study.model.fit(study.design.tested)
    is_measured = fit.regressions.weights > 0
    residuals = (fit.residuals * is_measured)[is_used]
    lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
    return np.asarray(residuals / lengths.clip(1e-30))


def _engine_ranking(
    study: Study,
    tests: PlacedTests,
    covariates: pd.DataFrame | None,
    method: methods.Method,
    alpha: float,
) -> Ranking:
    """Rank by a masking procedure, whose mask is fixed so that every resample gets the same."""
    structure = tests.hypotheses.structure
    mask = fixed_mask(method.name, structure, len(tests.nodes), alpha / _FWER_STEPS, 1)

    splines = None
    if covariates is not None:
        by_test = covariates.loc[study.rows.repeat(study.design.tests)[tests.is_tested]]
        by_node = by_test.set_axis(tests.nodes).reindex(range(len(tests.hypotheses.p)))
        splines = additive_design(by_node, _SPLINE_DF)

    engine = Engine(Procedure(method.name, alpha, mask), structure, tests.nodes, splines)
    return rankings.by_engine(study.tests.z.ravel()[tests.is_tested], engine)


def _calibrate(
    study: Study, tests: PlacedTests, ranking: Ranking, selector: Selector
) -> ResampledList:
    """Rank each resample as the data were ranked, and raise the levels to the rates found there."""
    resamples = study.plan_resamples(RESAMPLES_FOR_FEATURES)
    resample = partial(
        study.resample, resamples=resamples, quick=ranking.quick, among=tests.is_tested
    )
    z = study.tests.z.ravel()[tests.is_tested]
    selection = select(z, ranking, resample, familywise=selector.familywise)

    levels = selection.levels
    if selector.method is None:
        levels = _bounded(levels, tests.hypotheses.p[tests.nodes])

    adjusted = np.full(len(tests.hypotheses.p), np.nan)
    adjusted[tests.nodes] = levels
    nominal = np.full(len(adjusted), np.nan)
    nominal[tests.nodes] = ranking.nominal
    return ResampledList(
        adjusted=adjusted,
        nominal=nominal,
        ranking=ranking,
        selection=selection,
        resamples=resamples,
    )


def _bounded(levels: Floats, pvalues: Floats) -> Floats:
    """Return levels that are never under the p-value, however few the nulls or rich the clade."""
    return np.maximum(levels, pvalues)
