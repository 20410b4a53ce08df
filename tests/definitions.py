"""Each baseline written straight from its definition, for clarity and not for speed.

Every function returns the set of rejected positions.
"""

import functools
import math

import networkx as nx
import numpy as np
from scipy import stats


class Graph:
    def __init__(self, n, edges, weights=None):
        self.g = nx.DiGraph(edges)
        self.g.add_nodes_from(range(n))
        self.n, self.nodes, self.weights = n, range(n), weights
        self.pa = [list(self.g.predecessors(v)) for v in self.nodes]
        self.ch = [list(self.g.successors(v)) for v in self.nodes]
        self.roots = [v for v in self.nodes if not self.pa[v]]
        self.leaves = [v for v in self.nodes if not self.ch[v]]
        self.d = functools.cache(lambda v: 1 + max(map(self.d, self.pa[v]), default=0))
        self.l = functools.cache(lambda v: self._shared(self.l, v) or 1)
        self.m = functools.cache(lambda v: self._shared(self.m, v) + 1)

    def _shared(self, count, v):
        return sum(count(c) / len(self.pa[c]) for c in self.ch[v])

    def above(self, v):
        return nx.ancestors(self.g, v) | {v}

    def below(self, v):
        return nx.descendants(self.g, v) | {v}

    def family(self, v):
        return self.ch[self.pa[v][0]] if self.pa[v] else self.roots

    def w(self, v):
        return sum(self.weights[u] for u in self.below(v) if not self.ch[u])

    def down_to(self, d):
        return sum(self.d(v) <= d for v in self.nodes)


def self_consistent(passing, most):
    return next(passing(r) for r in range(most, -1, -1) if r == 0 or len(passing(r)) >= r)


def bh(p, members, q):
    k = len(members)
    return self_consistent(lambda r: {v for v in members if r and p[v] <= q * r / k}, k)


def yekutieli(p, g, alpha, divisor=2.88):
    def descend(family):
        found = bh(p, family, alpha / divisor)
        return found.union(*(descend(g.ch[v]) for v in found))

    return descend(g.roots)


def treebh(p, g, alpha, combine):
    def value(v):
        x = np.sort([value(c) for c in g.ch[v]])
        if not len(x):
            return p[v]
        simes = min(len(x) * x / np.arange(1, len(x) + 1))
        return simes if combine == "simes" else stats.chi2.sf(-2 * np.log(x).sum(), 2 * len(x))

    def descend(family, share):
        found = bh({v: value(v) for v in family}, family, alpha * share)
        return found.union(*(descend(g.ch[v], share * len(found) / len(family)) for v in found))

    return descend(g.roots, 1)


def layered(p, g, threshold):
    def step_up(layer, before):
        return self_consistent(
            lambda r: {v for v in layer if r and p[v] <= threshold(v, before + r)}, len(layer)
        )

    found = set()
    for d in range(1, g.n + 1):
        found |= step_up([v for v in g.nodes if g.d(v) == d and set(g.pa[v]) <= found], len(found))
    return found


def lynch_guo(p, g, alpha, dependence):
    def threshold(v, s):
        d, own, m, total = g.d(v), g.l(v), g.m(v), len(g.leaves)
        if not dependence.startswith("block"):
            t = alpha * own / total * (m + s - 1) / m
            terms = [1 / (m + j) for j in range(d, g.down_to(d))]
        else:
            us = range(d + 1, d + g.down_to(d) - g.down_to(d - 1))
            t, terms = s * alpha / total, [1 / u for u in us]
            if g.ch[v]:
                t = own * s * alpha / (total + own * (s - 1) * alpha)
                terms = [(total - own * alpha) / (u * (total + own * (u - 2) * alpha)) for u in us]
        return t / (1 + sum(terms)) if dependence.endswith("arbitrary") else t

    return layered(p, g, threshold)


def dagger(p, g, alpha, reshape):
    def threshold(v, s):
        d, m, level = g.d(v), g.m(v), alpha * g.l(v) / len(g.leaves)
        h = sum(1 / (m + j) for j in range(d - 1, g.down_to(d)))
        return level * (m + s - 1) / m if reshape == "none" else level * (s - d + 1) / (m * h)

    return layered(p, g, threshold)


def _with_ancestors_passing(p, g, t):
    def passing(r):
        return {v for v in g.nodes if r and all(p[u] <= t(u, r) for u in g.above(v))}

    return self_consistent(passing, g.n)


def bh_dag(p, g, alpha):
    return _with_ancestors_passing(p, g, lambda v, r: alpha * r / g.n)


def scr_dag(p, g, alpha, lambda_factor):
    lam = lambda_factor * alpha
    return _with_ancestors_passing(
        p, g, lambda v, r: min(alpha * r / len(g.leaves), lam) * g.l(v) / (1 + g.l(v) * lam)
    )


def focused_bh(p, g, alpha, reshape):
    level = alpha / (sum(1 / k for k in range(1, g.n + 1)) if reshape == "by" else 1)
    for t in sorted(p, reverse=True):
        outer = {v for v in g.nodes if p[v] <= t and all(p[u] > t for u in g.below(v) - {v})}
        if g.n * t / max(1, len(outer)) <= level:
            return outer
    return set()


def sequential(p, g, alpha, share, upwards=False):
    found = set()
    while new := {v for v in set(g.nodes) - found if 0 < share(v, found) >= p[v] / alpha}:
        found |= new.union(*map(g.above, new)) if upwards else new
    return found


def _shaffer(g, v):
    siblings = [u for u in g.family(v) if u != v]
    if not g.pa[v] or not siblings or any(g.ch[u] for u in siblings):
        return 1
    return g.w(g.pa[v][0]) / (g.w(g.pa[v][0]) - min(map(g.w, siblings)))


def meinshausen(p, g, alpha, shaffer):
    total = sum(map(g.w, g.roots))
    passes = [p[v] <= alpha * g.w(v) / total * (_shaffer(g, v) if shaffer else 1) for v in g.nodes]
    return {v for v in g.nodes if all(passes[u] for u in g.above(v))}


def inheritance(p, g, alpha, shaffer):
    def held(v, found):
        alive = sum(g.w(u) for u in g.family(v) if not g.below(u) <= found)
        return (held(g.pa[v][0], found) if g.pa[v] else 1) * g.w(v) / alive

    def share(v, found):
        if not set(g.pa[v]) <= found:
            return 0
        if shaffer and g.pa[v] and not g.ch[v] and g.family(v) == [v]:
            return math.inf
        first = shaffer and not found & set(g.family(v))
        return held(v, found) * (_shaffer(g, v) if first else 1)

    return sequential(p, g, alpha, share)


def dag_fwer(p, g, alpha, method):
    def mass(v, found):
        return sum(mass(c, found) / len(set(g.pa[c]) - found) for c in g.ch[v]) or 1

    def share(v, found):
        done, leaves = len(found & set(g.pa[v])), len(set(g.leaves) - found)
        if method == "any":
            return g.l(v) / leaves * (done / len(g.pa[v]) if g.pa[v] else 1)
        return mass(v, found) / leaves if done == len(g.pa[v]) else 0

    return sequential(p, g, alpha, share, upwards=method == "any")


def structured_holm(p, g, alpha):
    return sequential(p, g, alpha, lambda v, found: 1 / (g.n - len(found)), upwards=True)


def prefix(p, passes):
    return set(range(max((k for k in range(1, len(p) + 1) if passes(k)), default=0)))


def forward_stop(p, alpha):
    return prefix(p, lambda k: -np.log(1 - p[:k]).mean() <= alpha)


def strong_stop(p, alpha):
    return tail_stop(-np.log(p) / np.arange(1, len(p) + 1), alpha)


def tail_stop(t, alpha):
    return prefix(t, lambda k: np.exp(-t[k - 1 :].sum()) <= alpha * k / len(t))


def alpha_thresholding(p, alpha):
    return prefix(p, lambda k: max(p[:k]) <= alpha)


def alpha_investing(p, alpha):
    return prefix(
        p, lambda k: all(p[j - 1] <= j * alpha / (1 + j * alpha) for j in range(1, k + 1))
    )


def accumulation_test(p, alpha, h, C, plus):
    values = {
        "seqstep": C * (p > 1 - 1 / C),
        "hingeexp": C * np.log(1 / (C * (1 - p))) * (p > 1 - 1 / C),
        "forwardstop": np.log(1 / (1 - p)),
    }[h]
    return prefix(p, lambda k: (plus * C + values[:k].sum()) / (plus + k) <= alpha)


def adaptive_seqstep(p, alpha, s, lam, plus=True):
    def passes(k):
        return s / (1 - lam) * (plus + sum(p[:k] > lam)) / max(1, sum(p[:k] <= s)) <= alpha

    return {j for j in prefix(p, passes) if p[j] <= s}


def selective_seqstep(p, alpha, c, plus):
    return adaptive_seqstep(p, alpha, c, c, plus)


def sabha(p, alpha, weights, tau, eps):
    assert weights == "step"
    n = len(p)
    steps = [np.where(np.arange(n) < k, eps, 1) for k in range(n, -1, -1)]
    q = next((q for q in steps if ((p > tau) / q).sum() <= n * (1 - tau)), np.ones(n))
    return self_consistent(
        lambda k: set(np.flatnonzero(p <= np.minimum(alpha * k / (n * q), tau))), n
    )
