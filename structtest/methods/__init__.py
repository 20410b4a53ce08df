"""The catalogue of procedures, and running any of them by name."""

from structtest.methods.catalogue import METHODS, Method, method_named
from structtest.methods.running import apply, run

__all__ = ["METHODS", "Method", "apply", "method_named", "run"]
