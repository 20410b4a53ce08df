def doubts_about(*a): return []
