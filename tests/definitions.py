"""Each baseline written straight from its definition, for clarity and not for speed.

Every procedure takes the p-values `p`, indexed by node, and returns the set of rejected nodes.
Nothing here uses structtest. The papers are listed in docs/references.md.
"""

import functools
import math

import networkx as nx
import numpy as np
from scipy import stats


class Graph:
    """A DAG on the nodes 0 to n - 1, with (parent, child) edges and weights for the leaves."""

    def __init__(self, n, edges, weights=None):
        self.digraph = nx.DiGraph(edges)
        self.digraph.add_nodes_from(range(n))
        self.n = n
        self.nodes = range(n)
        self.leaf_weights = weights

        self.parents = [list(self.digraph.predecessors(node)) for node in self.nodes]
        self.children = [list(self.digraph.successors(node)) for node in self.nodes]
        self.roots = [node for node in self.nodes if not self.parents[node]]
        self.leaves = [node for node in self.nodes if not self.children[node]]

        # These are recursive, and would walk every path of a DAG if they did not remember.
        self.depth = functools.cache(self.depth)
        self.effective_leaves = functools.cache(self.effective_leaves)
        self.effective_nodes = functools.cache(self.effective_nodes)

    def depth(self, node):
        """Return the number of nodes on the longest path from a root, so 1 for a root."""
        return 1 + max(map(self.depth, self.parents[node]), default=0)

    def effective_leaves(self, node):
        """Count the leaves under a node, each child sharing its count among its parents."""
        if not self.children[node]:
            return 1
        return self._from_children(self.effective_leaves, node)

    def effective_nodes(self, node):
        """Count the node and those under it, each child sharing its count among its parents."""
        return 1 + self._from_children(self.effective_nodes, node)

    def _from_children(self, count, node):
        return sum(count(child) / len(self.parents[child]) for child in self.children[node])

    def with_ancestors(self, node):
        return nx.ancestors(self.digraph, node) | {node}

    def with_descendants(self, node):
        return nx.descendants(self.digraph, node) | {node}

    def family(self, node):
        """Return a node of a tree and its siblings. The roots are one family."""
        if not self.parents[node]:
            return self.roots
        return self.children[self.parents[node][0]]

    def weight(self, node):
        """Return the total weight of the leaves at or under a node."""
        below = self.with_descendants(node)
        return sum(self.leaf_weights[other] for other in below if not self.children[other])

    def count_down_to(self, depth):
        """Return the number of nodes at this depth or nearer the roots."""
        return sum(self.depth(node) <= depth for node in self.nodes)


# Step-up procedures


def step_up(passing, most):
    """Return `passing(r)` for the largest r, up to `most`, at which at least r nodes pass."""
    for r in range(most, 0, -1):
        rejected = passing(r)
        if len(rejected) >= r:
            return rejected
    return set()


def bh(p, members, level):
    """Benjamini and Hochberg (1995), on `members` alone."""

    def passing(r):
        return {node for node in members if p[node] <= level * r / len(members)}

    return step_up(passing, len(members))


def yekutieli(p, graph, alpha, divisor=2.88):
    """Yekutieli (2008): BH on the roots, and then on the children of each rejected node."""

    def descend(family):
        selected = bh(p, family, alpha / divisor)
        rejected = set(selected)
        for node in selected:
            rejected |= descend(graph.children[node])
        return rejected

    return descend(graph.roots)


def treebh(p, graph, alpha, combine):
    """Bogomolov, Peterson, Benjamini and Sabatti (2021). Only the leaves' p-values are read.

    A family is tested by BH at alpha times the share selected in each family above it.
    """

    def combined(node):
        if not graph.children[node]:
            return p[node]

        ordered = np.sort([combined(child) for child in graph.children[node]])
        size = len(ordered)
        if combine == "simes":
            return min(size * ordered / np.arange(1, size + 1))
        return stats.chi2.sf(-2 * np.log(ordered).sum(), 2 * size)  # Fisher's

    def descend(family, share):
        family_p = {node: combined(node) for node in family}
        selected = bh(family_p, family, alpha * share)
        rejected = set(selected)
        for node in selected:
            rejected |= descend(graph.children[node], share * len(selected) / len(family))
        return rejected

    return descend(graph.roots, 1)


def depth_by_depth(p, graph, threshold):
    """Step up at each depth in turn, among the nodes whose parents are all rejected.

    `threshold(node, total)` is given the rejections at earlier depths plus those tried at this one.
    """

    def reject_in(layer, earlier):
        def passing(r):
            return {node for node in layer if p[node] <= threshold(node, earlier + r)}

        return step_up(passing, len(layer))

    rejected = set()
    for depth in range(1, graph.n + 1):
        at_depth = [node for node in graph.nodes if graph.depth(node) == depth]
        layer = [node for node in at_depth if set(graph.parents[node]) <= rejected]
        rejected |= reject_in(layer, len(rejected))
    return rejected


def lynch_guo(p, graph, alpha, dependence):
    """Lynch and Guo (2016), on a tree, with a threshold for each of four kinds of dependence."""
    all_leaves = len(graph.leaves)

    def positive(node, total):
        size = graph.effective_nodes(node)
        return alpha * graph.effective_leaves(node) / all_leaves * (size + total - 1) / size

    def arbitrary(node, total):
        size = graph.effective_nodes(node)
        depth = graph.depth(node)
        terms = [1 / (size + j) for j in range(depth, graph.count_down_to(depth))]
        return positive(node, total) / (1 + sum(terms))

    def block_positive(node, total):
        if not graph.children[node]:
            return total * alpha / all_leaves
        leaves = graph.effective_leaves(node)
        return leaves * total * alpha / (all_leaves + leaves * (total - 1) * alpha)

    def block_arbitrary(node, total):
        leaves = graph.effective_leaves(node)
        depth = graph.depth(node)
        at_depth = graph.count_down_to(depth) - graph.count_down_to(depth - 1)

        correction = 1
        for j in range(depth + 1, depth + at_depth):
            if graph.children[node]:
                denominator = j * (all_leaves + leaves * (j - 2) * alpha)
                correction += (all_leaves - leaves * alpha) / denominator
            else:
                correction += 1 / j
        return block_positive(node, total) / correction

    thresholds = {
        "positive": positive,
        "arbitrary": arbitrary,
        "block_positive": block_positive,
        "block_arbitrary": block_arbitrary,
    }
    return depth_by_depth(p, graph, thresholds[dependence])


def dagger(p, graph, alpha, reshape):
    """Ramdas, Chen, Wainwright and Jordan (2019), plain or reshaped for any dependence."""

    def threshold(node, total):
        size = graph.effective_nodes(node)
        level = alpha * graph.effective_leaves(node) / len(graph.leaves)
        if reshape == "none":
            return level * (size + total - 1) / size

        depth = graph.depth(node)
        harmonic = sum(1 / (size + j) for j in range(depth - 1, graph.count_down_to(depth)))
        return level * (total - depth + 1) / (size * harmonic)

    return depth_by_depth(p, graph, threshold)


def step_up_with_ancestors(p, graph, threshold):
    """Step up over all nodes, where a node passes only if each of its ancestors does too."""

    def passes(node, r):
        return all(p[other] <= threshold(other, r) for other in graph.with_ancestors(node))

    def passing(r):
        return {node for node in graph.nodes if passes(node, r)}

    return step_up(passing, graph.n)


def bh_dag(p, graph, alpha):
    """Lynch (2014), as the STAR paper and its code have it: BH's thresholds, with heredity."""

    def threshold(node, r):
        return alpha * r / graph.n

    return step_up_with_ancestors(p, graph, threshold)


def scr_dag(p, graph, alpha, lambda_factor):
    """Lynch (2014), as the STAR paper and its code have it: thresholds weighted by leaves."""
    lam = lambda_factor * alpha

    def threshold(node, r):
        leaves = graph.effective_leaves(node)
        return min(alpha * r / len(graph.leaves), lam) * leaves / (1 + leaves * lam)

    return step_up_with_ancestors(p, graph, threshold)


def focused_bh(p, graph, alpha, reshape):
    """Katsevich, Sabatti and Bogomolov (2023), with the filter that keeps the outer nodes."""
    level = alpha
    if reshape == "by":
        level = alpha / sum(1 / k for k in range(1, graph.n + 1))

    for threshold in sorted(p, reverse=True):
        passing = {node for node in graph.nodes if p[node] <= threshold}
        outer = {node for node in passing if graph.with_descendants(node) & passing == {node}}
        estimated_fdp = graph.n * threshold / max(1, len(outer))
        if estimated_fdp <= level:
            return outer
    return set()


# Familywise procedures


def sequential_rejection(p, graph, alpha, share, add_ancestors=False):
    """Test each node at alpha times `share(node, rejected)`, until a round rejects nothing."""

    def passes(node, rejected):
        node_share = share(node, rejected)
        return node_share > 0 and p[node] / alpha <= node_share

    rejected = set()
    while True:
        new = {node for node in set(graph.nodes) - rejected if passes(node, rejected)}
        if not new:
            return rejected

        rejected |= new
        if add_ancestors:
            for node in new:
                rejected |= graph.with_ancestors(node)


def shaffer_factor(graph, node):
    """Return the factor by which a node's level may rise when all its siblings are leaves.

    A false parent has a false child. So if this node is null, a sibling is not, and the weight
    of the lightest sibling need not be paid for.
    """
    siblings = [other for other in graph.family(node) if other != node]
    if not graph.parents[node] or not siblings:
        return 1
    if any(graph.children[sibling] for sibling in siblings):
        return 1

    family_weight = graph.weight(graph.parents[node][0])
    lightest = min(graph.weight(sibling) for sibling in siblings)
    return family_weight / (family_weight - lightest)


def meinshausen(p, graph, alpha, shaffer):
    """Meinshausen (2008): from the top down, each node at its share of the leaves' weight."""
    total_weight = sum(graph.weight(root) for root in graph.roots)

    def threshold(node):
        factor = shaffer_factor(graph, node) if shaffer else 1
        return alpha * graph.weight(node) / total_weight * factor

    passing = {node for node in graph.nodes if p[node] <= threshold(node)}
    return {node for node in graph.nodes if graph.with_ancestors(node) <= passing}


def inheritance(p, graph, alpha, shaffer):
    """Goeman and Finos (2012): a wholly rejected branch leaves its level to its siblings."""

    def inherited(node, rejected):
        family = graph.family(node)
        heirs = [other for other in family if not graph.with_descendants(other) <= rejected]
        estate = inherited(graph.parents[node][0], rejected) if graph.parents[node] else 1
        return estate * graph.weight(node) / sum(graph.weight(heir) for heir in heirs)

    def share(node, rejected):
        if not set(graph.parents[node]) <= rejected:
            return 0
        if not shaffer:
            return inherited(node, rejected)

        family = graph.family(node)
        if graph.parents[node] and not graph.children[node] and family == [node]:
            return math.inf  # a lone leaf is the same hypothesis as its rejected parent
        if rejected & set(family):
            return inherited(node, rejected)  # the false child may be the one already rejected
        return inherited(node, rejected) * shaffer_factor(graph, node)

    return sequential_rejection(p, graph, alpha, share)


def dag_fwer(p, graph, alpha, method):
    """Meijer and Goeman (2015): a node is tested once all its parents, or any, are rejected."""

    def leaves_left(rejected):
        return len(set(graph.leaves) - rejected)

    def mass(node, rejected):
        # A leaf has one unit, which flows up in equal parts to the parents not yet rejected.
        from_children = sum(
            mass(child, rejected) / len(set(graph.parents[child]) - rejected)
            for child in graph.children[node]
        )
        return from_children or 1

    def all_parents_share(node, rejected):
        if not set(graph.parents[node]) <= rejected:
            return 0
        return mass(node, rejected) / leaves_left(rejected)

    def any_parent_share(node, rejected):
        parents = set(graph.parents[node])
        opened = len(parents & rejected) / len(parents) if parents else 1
        return graph.effective_leaves(node) / leaves_left(rejected) * opened

    if method == "any":
        return sequential_rejection(p, graph, alpha, any_parent_share, add_ancestors=True)
    return sequential_rejection(p, graph, alpha, all_parents_share)


def structured_holm(p, graph, alpha):
    """Meijer and Goeman (2016): Holm's procedure, where a rejection takes its ancestors along."""

    def share(node, rejected):
        return 1 / (graph.n - len(rejected))

    return sequential_rejection(p, graph, alpha, share, add_ancestors=True)


# Procedures for hypotheses in a given order


def longest_prefix(n, passes):
    """Return the first k of n positions, for the largest k at which `passes(k)` holds."""
    stop = max((k for k in range(1, n + 1) if passes(k)), default=0)
    return set(range(stop))


def forward_stop(p, alpha):
    """G'Sell, Wager, Chouldechova and Tibshirani (2016)."""

    def passes(k):
        return -np.log(1 - p[:k]).mean() <= alpha

    return longest_prefix(len(p), passes)


def strong_stop(p, alpha):
    """G'Sell and others (2016). It is TailStop on -log(p_j) / j."""
    ranks = np.arange(1, len(p) + 1)
    return tail_stop(-np.log(p) / ranks, alpha)


def tail_stop(statistics, alpha):
    """G'Sell and others (2016). It takes test statistics, and not p-values."""
    n = len(statistics)

    def passes(k):
        return np.exp(-statistics[k - 1 :].sum()) <= alpha * k / n

    return longest_prefix(n, passes)


def alpha_thresholding(p, alpha):
    """Stop at the first p-value above alpha."""

    def passes(k):
        return max(p[:k]) <= alpha

    return longest_prefix(len(p), passes)


def alpha_investing(p, alpha):
    """Foster and Stine (2008), staking all the wealth on each test and so stopping at a failure."""

    def passes(k):
        return all(p[j - 1] <= j * alpha / (1 + j * alpha) for j in range(1, k + 1))

    return longest_prefix(len(p), passes)


def accumulation_test(p, alpha, h, C, plus):
    """Li and Barber (2017), with their accumulation function h and its parameter C."""
    is_large = p > 1 - 1 / C
    accumulated = {
        "seqstep": C * is_large,
        "hingeexp": C * np.log(1 / (C * (1 - p))) * is_large,
        "forwardstop": np.log(1 / (1 - p)),
    }[h]

    def passes(k):
        if plus:
            return (C + accumulated[:k].sum()) / (1 + k) <= alpha
        return accumulated[:k].sum() / k <= alpha

    return longest_prefix(len(p), passes)


def adaptive_seqstep(p, alpha, s, lam, plus=True):
    """Lei and Fithian (2016): reject p-values up to s, and count nulls by those above lambda."""
    offset = 1 if plus else 0

    def passes(k):
        large = sum(p[:k] > lam)
        small = sum(p[:k] <= s)
        estimated_fdp = s / (1 - lam) * (offset + large) / max(1, small)
        return estimated_fdp <= alpha

    return {j for j in longest_prefix(len(p), passes) if p[j] <= s}


def selective_seqstep(p, alpha, c, plus):
    """Barber and Candès (2015). It is Adaptive SeqStep with both cuts at c."""
    return adaptive_seqstep(p, alpha, s=c, lam=c, plus=plus)


def sabha(p, alpha, weights, tau, eps):
    """Li and Barber (2019), where q, the chance of being null, steps from eps up to 1."""
    assert weights == "step"
    n = len(p)

    # The step comes as late as the p-values above tau allow. If they allow none, q is 1.
    q = np.ones(n)
    for step in range(n, -1, -1):
        candidate = np.where(np.arange(n) < step, eps, 1)
        if ((p > tau) / candidate).sum() <= n * (1 - tau):
            q = candidate
            break

    def passing(r):
        thresholds = np.minimum(alpha * r / (n * q), tau)
        return set(np.flatnonzero(p <= thresholds))

    return step_up(passing, n)
