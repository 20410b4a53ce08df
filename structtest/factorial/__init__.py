"""Designed experiments, from a table of runs to the best settings.

`effects.py` calls the stages in order: `read`, `design`, `test`, `select` and `answer`.
"""
