"""The page of an analysis that a script began, on a class of the user's own."""

from exploring import Server

SCRIPT = """
import numpy as np
import structtest as st

class Mine:
    def __init__(self, tree):
        self.geometry, self.labels = tree, tree.labels
        self.admits, self.candidates = tree.admits, tree.candidates

    def __len__(self):
        return len(self.labels)

tree = st.Tree.from_parents((np.arange(63) - 1) // 2)
p = np.where(np.arange(63) < 15, 1e-6, 0.9) * np.random.default_rng(0).uniform(0.5, 1, 63)
st.serve(st.Analysis(p, Mine(tree)))
"""


def test_a_users_structure_is_steered_to_its_result(tmp_path):
    with Server(tmp_path, program=("-c", SCRIPT)) as server:
        assert server.ask("scene")[1]["branches"]
        assert server.move(kind="score", steps=63)[0] == 200
        assert server.ask("result.csv")[1].count(",rejected") >= 15
        assert "discoveries" in server.ask("report.html")[1]
