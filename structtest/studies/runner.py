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
from structtest.masking.defaults import fixed_mask
from structtest.studies.checkpoints import open_checkpoint
from structtest.studies.methods import Contender, Methods, contenders_by_label
from structtest.studies.settings import Draw, Simulation, built_in
from structures.arrays import Ints, WrongType, check_count, check_fraction, examples
from structures.records import Record, frame_record, structure_record

Simulations = str | Simulation | Sequence[str] | Mapping[str, str | Simulation]

# The outcome of one draw: by method and then by level, the numbers of false discoveries, of true
# discoveries and of signals. A checkpoint stores these lists as they are.
_Counts = list[list[list[int]]]

_DRAWS_PER_TASK = 10  # and per line of a checkpoint


@dataclass(frozen=True, kw_only=True)
class _Task:
    """Some draws of one setting, for one worker."""

    label: str
    setting: Simulation
    methods: list[Contender]
    alphas: list[float]
    entropy: int
    draws: list[int]  # their numbers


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
    """Measure the FDR, FWER and power of methods in settings whose truth is known.

    Parameters
    ----------
    setting : Setting, str, list or mapping
        A setting, the name of a built-in one, a list of names, or a mapping by label.
    methods : list or mapping
        Each is a procedure or its name, a pair of name and keywords, or a function `(pvalues,
        structure, alpha=)` that returns a `Result` or a boolean for each hypothesis. A function
        with a parameter called `covariates` also gets the setting's.
    reps : int
        The number of draws of each setting.
    alphas : float or sequence of float
        The levels.
    rng : int or Generator, optional
        The seed of the draws. Without one, a checkpoint goes on with its own.
    n_jobs : int
        Worker processes; -1 for one per core.
    scheduler : str, optional
        Instead, the address of a Dask cluster whose workers have structtest.
    checkpoint : path, optional
        A file that records finished draws; the same call goes on from it.
    progress : callable, optional
        Called with the number of draws done and the number in all.

    Returns
    -------
    DataFrame
        A row for each `setting`, `method` and `alpha`. It has `fdr`, `fwer` (the chance of any
        false discovery) and `power`, each with its standard error in `_se`; the mean number of
        `discoveries`; and `reps`.

    See Also
    --------
    Setting : Describe a structure and its signals.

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
    settings = _settings_by_label(setting)
    contenders = contenders_by_label(methods)
    reps = check_count("reps", reps)
    if not isinstance(alphas, Iterable):
        alphas = [alphas]
    levels = [check_fraction("alphas", alpha) for alpha in alphas]
    if not levels or not settings:
        raise ValueError("give at least one setting and one alpha")

    # Take up what a checkpoint has finished.
    header: Record = {"entropy": int(np.random.default_rng(rng).integers(2**63))}
    file = None
    finished: list[Record] = []
    if checkpoint is not None:
        header["study"] = _fingerprint(settings, contenders, levels)
        file, header, finished = open_checkpoint(Path(checkpoint), header, any_seed=rng is None)

    counts: dict[str, dict[int, _Counts]] = {label: {} for label in settings}  # then by draw

    def take_in(record: Record) -> None:
        counts[record["setting"]].update(zip(record["draws"], record["counts"], strict=True))

    for record in finished:
        take_in(record)

    # Run the rest.
    missing = {
        label: [draw for draw in range(reps) if draw not in counts[label]] for label in settings
    }
    tasks = _tasks(settings, missing, list(contenders.values()), levels, header)
    total = reps * len(settings)
    done = total - sum(len(draws) for draws in missing.values())
    for record in parallel_map(_run_task, tasks, n_jobs, scheduler):
        if file:
            file.append(record)
        take_in(record)
        done += len(record["draws"])
        if progress:
            progress(done, total)

    by_draw = np.array([[counts[label][draw] for label in settings] for draw in range(reps)])
    rows = pd.MultiIndex.from_product(
        [settings, contenders, levels], names=["setting", "method", "alpha"]
    )
    return _summary(by_draw, rows)


def _settings_by_label(given: Simulations) -> dict[str, Simulation]:
    """Return each setting under its label in the table. A name is its own label."""
    labelled: dict[Any, Any] = {}
    if isinstance(given, Mapping):
        labelled.update(given)
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        for number, setting in enumerate(listed, 1):
            label = setting if isinstance(setting, str) else f"setting {number}"
            labelled[label] = setting

    for setting in labelled.values():
        if not isinstance(setting, str) and not hasattr(setting, "draw"):
            raise WrongType(f"setting must be a name or Setting(structure, means); got {setting!r}")
    return {
        str(label): built_in(setting) if isinstance(setting, str) else setting
        for label, setting in labelled.items()
    }


def _fingerprint(
    settings: dict[str, Simulation], methods: dict[str, Contender], alphas: list[float]
) -> str:
    """Return the hash by which a checkpoint knows this study."""
    described: list[Any] = [alphas, {label: str(method) for label, method in methods.items()}]
    for label, setting in settings.items():
        # A setting may be any code, so one fixed draw stands for its signals and its noise.
        sample = _draw(label, setting, entropy=0, number=0).p.round(6)
        described.extend([label, structure_record(setting.structure), sample.tolist()])
        if setting.covariates is not None:
            data = join(pd.Series(sample, setting.structure.labels), setting.structure)
            described.append(frame_record(data.align(setting.covariates)))
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _tasks(
    settings: dict[str, Simulation],
    missing: dict[str, list[int]],
    contenders: list[Contender],
    alphas: list[float],
    header: Record,
) -> list[_Task]:
    """Split each setting's missing draws into tasks."""
    tasks = []
    for label, setting in settings.items():
        draws = missing[label]
        methods = contenders
        if header.get("version") == 1:
            methods = _as_in_version_1(contenders, setting, unfinished=bool(draws))

        for start in range(0, len(draws), _DRAWS_PER_TASK):
            task = _Task(
                label=label,
                setting=setting,
                methods=methods,
                alphas=alphas,
                entropy=header["entropy"],
                draws=draws[start : start + _DRAWS_PER_TASK],
            )
            tasks.append(task)
    return tasks


def _as_in_version_1(
    methods: list[Contender], setting: Simulation, unfinished: bool
) -> list[Contender]:
    """Return the methods as a checkpoint of version 1 ran them, so that no table mixes defaults."""
    functions = [str(method) for method in methods if callable(method.call)]
    if functions and unfinished:
        raise ValueError(
            f"the checkpoint is of version 1, which scored {examples(functions)} in another way "
            "and gave it other default masks, so its draws cannot be mixed with new ones. Read it "
            "with reps= as many as it holds, or begin a new checkpoint"
        )
    if functions:
        warn(
            f"The checkpoint is of version 1, which scored {examples(functions)} by `adjusted` and "
            "by position if it returned a Result. Its rates may be wrong; run it again."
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


def _draw(label: str, setting: Simulation, entropy: int, number: int) -> Draw:
    """Return one draw. Each has its own generator, so it is the same on any worker."""
    rng = np.random.default_rng([entropy, number, *label.encode()])
    p, non_null, statistics = setting.draw(rng)  # a user's own setting may return a plain tuple
    return Draw(p=p, non_null=non_null, statistics=statistics)


def _run_task(task: _Task) -> Record:
    """Return a checkpoint's line, with the `_Counts` of each of a task's draws."""
    counts = []
    for number in task.draws:
        draw = _draw(task.label, task.setting, task.entropy, number)
        counts.append([_count(method, draw, task) for method in task.methods])
    return {"setting": task.label, "draws": task.draws, "counts": counts}


def _count(method: Contender, draw: Draw, task: _Task) -> list[list[int]]:
    """Return, at each level, the numbers of false discoveries, of true ones and of signals."""
    values = draw.statistics if method.takes_statistics else draw.p
    if values is None:
        raise ValueError(f"{method} needs statistics, and {task.label} has only p-values")

    structure = task.setting.structure
    labelled = pd.Series(values, structure.labels)
    rejected = method.rejections(labelled, structure, task.setting.covariates, task.alphas)
    rejected = rejected & ~np.isnan(draw.p)  # an untested node is neither right nor wrong

    n_signals = int(np.sum(draw.non_null))
    return [
        [int(np.sum(at_level & ~draw.non_null)), int(np.sum(at_level & draw.non_null)), n_signals]
        for at_level in rejected
    ]


def _summary(counts: Ints, rows: pd.MultiIndex) -> pd.DataFrame:
    """Return the table of rates, from counts of the shape (draws, settings, methods, levels, 3)."""
    n_draws = len(counts)
    n_false, n_true, n_signals = counts.reshape(n_draws, len(rows), 3).transpose(2, 0, 1)
    n_discoveries = n_false + n_true
    by_draw = {
        "fdr": n_false / np.maximum(n_discoveries, 1),
        "fwer": (n_false > 0).astype(float),
        "power": n_true / np.where(n_signals > 0, n_signals, np.nan),
    }

    table = pd.DataFrame(index=rows)
    for rate, values in by_draw.items():
        draws = pd.DataFrame(values)  # whose mean leaves out the power of a draw without signals
        table[rate] = draws.mean().to_numpy()
        table[f"{rate}_se"] = draws.sem().to_numpy()
    table["discoveries"] = n_discoveries.mean(axis=0)
    table["reps"] = n_draws
    return table.reset_index()
