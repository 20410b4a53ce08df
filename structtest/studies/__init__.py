"""Simulation studies: settings, the runner and the papers' experiments."""
