"""The structures, under a name inside this package so that they load lazily with the rest."""

from structures import *  # noqa: F403
