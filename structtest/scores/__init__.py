"""Scores: functions of a `View` that say which hypotheses are promising.

A score sets only the order of peeling. It sees no hidden p-value, so a wrong model costs power and
never the guarantee. Most scores are a two-group model, which reads best in this order.

- `evidence` says what each masked value may stand for.
- `signals` gives the density of a non-null p-value, and so each node's likelihood ratio.
- `priors`, `graph_prior` and `stacking` say where the non-nulls are likely to be.
- `mixture` fits a signal and a prior together by EM, and turns the fit into scores.
- `choice` picks the model that suits a structure.
"""
