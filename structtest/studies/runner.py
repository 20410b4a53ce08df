"""Error rates and power by simulation, on one machine or a cluster."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import warn
from structtest.core.hypotheses import join
from structtest.core.parallel import parallel_map
from structtest.core.progress import Progress
from structtest.engines.journal import Journal
from structtest.masking.defaults import fixed_mask
from structtest.studies.methods import Contender, Methods, by_label
from structtest.studies.settings import Draw, Simulation, built_in
from structures.arrays import Ints, WrongType, check_count, check_fraction, examples
from structures.records import Record, frame_record, structure_record

Simulations = str | Simulation | Sequence[str] | Mapping[str, str | Simulation]
_BLOCK = 10  # draws per task, and per line of a checkpoint


class Checkpoint(Journal):
    FORMAT, VERSION = "structtest-study", 2


@dataclass(frozen=True)
class _Task:
    name: str
    setting: Simulation
    methods: list[Contender]
    alphas: list[float]
    entropy: int
    draws: list[int]


def simulate(
    setting: Simulations,
    methods: Methods,
    *,
    reps: int = 100,
    alphas: float | Iterable[float] = (0.1,),
    rng: int | np.random.Generator | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """FDR, FWER and power with standard errors, in a row per setting, method and alpha.

    Parameters
    ----------
    setting : Setting, str, list or mapping
        A setting, the name of a built-in one, a list of names, or a mapping by label.
    methods : list or mapping
        Each is a procedure or its name, a pair of name and keywords, or a function `(pvalues,
        structure, alpha=)` that returns a `Result` or a boolean for each hypothesis. A function
        with a parameter called `covariates` also gets the setting's.
    reps : int
        Draws of each setting.
    alphas : sequence of float
        The levels.
    rng : int or Generator, optional
        The source of all randomness.
    n_jobs : int
        Worker processes; -1 for one per core.
    scheduler : str, optional
        Instead, the address of a Dask cluster whose workers have structtest.
    checkpoint : path, optional
        A file that records finished draws; the same call goes on from it.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    DataFrame
        `fdr`, `fwer` (the chance of any false discovery) and `power`, each with its `_se`.

    Notes
    -----
    Every method sees the same draws, which depend on `rng` and the setting's label alone. Each
    level is run by itself, and is judged by the labels that were rejected.

    Examples
    --------
    >>> setting = st.Setting(st.Unconstrained(50), dict.fromkeys(range(5), 10))
    >>> st.simulate(setting, ["bh", "holm"], reps=5, rng=0)["power"].tolist()
    [1.0, 1.0]
    """
    settings, chosen, reps = _by_label(setting), by_label(methods), check_count("reps", reps)
    levels = [
        check_fraction("alphas", x) for x in (alphas if isinstance(alphas, Iterable) else [alphas])
    ]
    if not levels or not settings:
        raise ValueError("give at least one setting and one alpha")
    header: Record = {"entropy": int(np.random.default_rng(rng).integers(2**63))}
    file, finished = None, list[Record]()
    if checkpoint is not None:
        header["study"] = _fingerprint(settings, chosen, levels)
        file, header, finished = open_checkpoint(Path(checkpoint), header, any_seed=rng is None)
    counts: dict[str, dict[int, Any]] = {name: {} for name in settings}
    for record in finished:
        counts[record["setting"]].update(zip(record["draws"], record["counts"], strict=True))
    tasks = []
    for name, own in settings.items():
        left = [draw for draw in range(reps) if draw not in counts[name]]
        contenders = list(chosen.values())
        if header.get("version") == 1:
            contenders = _as_in_version_1(contenders, own, unfinished=bool(left))
        job = name, own, contenders, levels, header["entropy"]
        tasks += [_Task(*job, left[k : k + _BLOCK]) for k in range(0, len(left), _BLOCK)]
    total = reps * len(settings)
    done = total - sum(len(task.draws) for task in tasks)
    for record in parallel_map(_work, tasks, n_jobs, scheduler):
        if file:
            file.append(record)
        counts[record["setting"]].update(zip(record["draws"], record["counts"], strict=True))
        done += len(record["draws"])
        if progress:
            progress(done, total)
    table = np.array([[own[draw] for own in counts.values()] for draw in range(reps)])
    names = ["setting", "method", "alpha"]
    return _summary(table, pd.MultiIndex.from_product([settings, chosen, levels], names=names))


def _as_in_version_1(
    methods: list[Contender], setting: Simulation, unfinished: bool
) -> list[Contender]:
    """Return the methods as a checkpoint of version 1 ran them, so that no table mixes defaults."""
    own = [str(method) for method in methods if callable(method.call)]
    if own and unfinished:
        raise ValueError(
            f"the checkpoint is of version 1, which scored {examples(own)} in another way and gave "
            "it other default masks, so its draws cannot be mixed with new ones. Read it with "
            "reps= as many as it holds, or begin a new checkpoint"
        )
    if own:
        warn(
            f"The checkpoint is of version 1, which scored {examples(own)} by `adjusted` and by "
            "position if it returned a Result. Its rates may be wrong; run it again."
        )

    def with_fixed_mask(method: Contender) -> Contender:
        if method.call not in ("star", "adapt") or method.options.get("mask") is not None:
            return method
        warn(
            "The checkpoint is of version 1, so STAR and AdaPT keep the fixed masks with which it "
            "began. A new checkpoint gets the present default."
        )
        # For these two engines it depends on neither the size nor the level.
        mask = fixed_mask(str(method.call), setting.structure, n=0, alpha=0.1, k=1)
        return Contender(method.call, {**method.options, "mask": mask})

    return [with_fixed_mask(method) for method in methods]


def _by_label(setting: Simulations) -> dict[str, Simulation]:
    given: Mapping[str, Any]
    if isinstance(setting, Mapping):
        given = setting
    else:
        listed = setting if isinstance(setting, list | tuple) else [setting]
        given = {x if isinstance(x, str) else f"setting {k}": x for k, x in enumerate(listed, 1)}
    for value in given.values():
        if not isinstance(value, str) and not hasattr(value, "draw"):
            raise WrongType(f"setting must be a name or Setting(structure, means); got {value!r}")
    return {str(name): built_in(x) if isinstance(x, str) else x for name, x in given.items()}


def _draw(name: str, setting: Simulation, entropy: int, number: int) -> Draw:
    return setting.draw(np.random.default_rng([entropy, number, *name.encode()]))


def _work(task: _Task) -> Record:
    """Per draw, method and level: the false discoveries, the true ones, and the signals."""
    structure, counts = task.setting.structure, []
    for number in task.draws:
        p, non_null, statistics = _draw(task.name, task.setting, task.entropy, number)
        by_method = []
        for method in task.methods:
            values = statistics if method.takes_statistics else p
            if values is None:
                raise ValueError(f"{method} needs statistics, and {task.name} has only p-values")
            given = pd.Series(values, structure.labels)
            found = method.rejections(given, structure, task.setting.covariates, task.alphas)
            found = found & ~np.isnan(p)
            kinds = found & ~non_null, found & non_null, np.broadcast_to(non_null, found.shape)
            by_method.append(np.sum(kinds, axis=2).T.tolist())
        counts.append(by_method)
    return {"setting": task.name, "draws": task.draws, "counts": counts}


def _fingerprint(
    settings: dict[str, Simulation], methods: dict[str, Contender], alphas: list[float]
) -> str:
    described: list[Any] = [alphas, {label: str(method) for label, method in methods.items()}]
    for name, own in settings.items():
        sample = _draw(name, own, 0, 0).p.round(6)
        described += [name, structure_record(own.structure), sample.tolist()]
        if own.covariates is not None:
            data = join(pd.Series(sample, own.structure.labels), own.structure)
            described.append(frame_record(data.align(own.covariates)))
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def open_checkpoint(
    path: Path, header: Record, any_seed: bool
) -> tuple[Checkpoint, Record, list[Record]]:
    if not path.exists() or not path.stat().st_size:
        return Checkpoint.create(path, header), header, []
    file, stored, finished = Checkpoint.open(path)
    if stored["study"] != header["study"] or not (
        any_seed or stored["entropy"] == header["entropy"]
    ):
        raise ValueError(
            f"checkpoint {str(path)!r} belongs to other settings, methods, alphas or rng; "
            "delete it or name another"
        )
    return file, stored, finished


def _summary(counts: Ints, rows: pd.MultiIndex) -> pd.DataFrame:
    false, true, signals = counts.reshape(len(counts), len(rows), 3).transpose(2, 0, 1)
    outcomes = {
        "fdr": false / np.maximum(false + true, 1),
        "fwer": 1.0 * (false > 0),
        "power": true / np.where(signals > 0, signals, np.nan),
    }
    columns: dict[str, Any] = {}
    for name, values in outcomes.items():
        draws = pd.DataFrame(values)
        columns |= {name: draws.mean().to_numpy(), f"{name}_se": draws.sem().to_numpy()}
    columns |= {"discoveries": (false + true).mean(axis=0), "reps": len(counts)}
    return pd.DataFrame(columns, rows).reset_index()
