from structtest.scores.base import Score, ScoreLike, Supplied
def make_score(score):
    return Supplied(score) if callable(score) else Score()
