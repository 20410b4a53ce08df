"""Stage 5: from the active effects to their equation, its checks and the best settings."""
