"""Scores: functions of a `View` that say which hypotheses are promising."""
