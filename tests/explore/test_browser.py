"""The explore page in headless Chromium, from start to result."""

import io

import numpy as np
import pandas as pd
import pytest
from cases import one_sided, signals_first
from exploring import Server

import structtest as st

HOSTILE = "<script>document.title='owned'</script><img src=x onerror=alert(1)>"


class Page:
    def __init__(self, browser, server, width=1200):
        self.tab, self.faults = browser.new_page(viewport={"width": width, "height": 800}), []
        self.tab.on("pageerror", lambda error: self.faults.append(error))
        origin = server.url.partition("?")[0]
        self.tab.on("request", lambda x: x.url.startswith(origin) or self.faults.append(x.url))
        self.tab.goto(server.url)
        self.settle()

    def settle(self):
        self.tab.evaluate("queue.then(() => new Promise(requestAnimationFrame))")
        assert not self.faults

    def click(self, selector):
        self.tab.click(selector)
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.tab.keyboard.press(key)
            self.settle()

    def place(self, label):
        code = "label => [picture.x, picture.y].map(axis => axis[scene.labels.indexOf(label)])"
        box = self.tab.locator("#overlay").bounding_box()
        return np.add(self.tab.evaluate(code, label), [box["x"], box["y"]])

    def drag(self, tool, *points):
        self.tab.check(f"[value={tool}]")
        self.tab.mouse.move(*points[0])
        self.tab.mouse.down()
        for point in points[1:]:
            self.tab.mouse.move(*point)
        self.tab.mouse.up()
        self.settle()

    def find(self, label):
        self.tab.fill("#find", label)
        self.press("Enter")

    @property
    def in_play(self):
        return int(self.tab.inner_text("#in-play"))

    def downloaded(self):
        with self.tab.expect_download() as download:
            self.tab.click("#csv")
        table = pd.read_csv(io.BytesIO(download.value.path().read_bytes()))
        return sorted(table["id"][table["status"] == "rejected"])


@pytest.fixture
def tree(tmp_path):
    labels = [*(f"n{k}" for k in range(62)), HOSTILE]
    p = pd.Series(signals_first(np.random.default_rng(0), 63, 0.5, 4).round(12), labels)
    edges = pd.DataFrame([(labels[(k - 1) // 2], labels[k]) for k in range(1, 63)])
    p.rename("p").to_csv(tmp_path / "t.csv", index_label="id")
    edges.to_csv(tmp_path / "edges.csv", header=["parent", "child"], index=False)
    return ["--tree", "edges.csv"], p, st.Tree.from_edges(edges, labels)


@pytest.fixture
def region(tmp_path):
    points = pd.DataFrame(np.indices((15, 15)).reshape(2, -1).T, columns=["x", "y"])
    points.index = [f"{x}/{y}" for x, y in points.to_numpy()]
    p = one_sided(np.random.default_rng(0), 4.0 * (points - 7).abs().max(axis=1).le(3)).round(12)
    points.assign(p=p).to_csv(tmp_path / "t.csv", index_label="id")
    return ["--convex", "x,y"], pd.Series(p, points.index), st.ConvexRegion(points)


def assert_equals_replay(page, folder, p, structure):
    replayed = st.Analysis.resume(folder / "t.csv.journal.jsonl", p, structure).result()
    assert page.downloaded() == sorted(replayed.discoveries) != []
    assert f"{len(replayed.discoveries)} discoveries" in page.tab.inner_text("#headline")


def test_a_tree_by_hand(browser, tmp_path, tree):
    with Server(tmp_path, "t.csv", *tree[0]) as server:
        page = Page(browser, server)
        page.drag("node", page.place("n30"))
        assert "would then exclude" in page.tab.inner_text("#error")
        assert page.tab.is_disabled("#confirm")
        page.click("#widen")
        assert (page.tab.inner_text("#pending"), page.in_play) == (
            "Peel 3 nodes? There is no undo.",
            63,
        )
        page.click("#confirm")
        assert HOSTILE in page.tab.inner_text("#revealed")
        assert page.tab.title() == "structtest explore"
        page.drag("branch", page.place("n29"))
        page.press("Enter")
        page.tab.reload()
        page.settle()
        assert page.in_play == 57
        for k in range(31, 59):  # the rest from the keyboard
            if page.tab.is_hidden("#result"):
                page.find(f"n{k}")
                page.press(" ", "Enter")
        assert_equals_replay(page, tmp_path, *tree[1:])


def test_a_region_by_hand(browser, tmp_path, region):
    with Server(tmp_path, "t.csv", *region[0]) as server:
        page = Page(browser, server)

        def around(label):
            return [page.place(label) + offset for offset in [(-9, -9), (9, -9), (9, 9), (-9, 9)]]

        page.drag("lasso", *around("7/7"))
        assert "not be an allowed set" in page.tab.inner_text("#error")
        page.drag("lasso", *around("0/0"))
        page.click("#confirm")
        assert page.in_play == 224
        for first, second, shift in [
            ("4/1", "4/13", (-9, 0)),
            ("10/1", "10/13", (9, 0)),
            ("1/4", "13/4", (0, 9)),
            ("1/10", "13/10", (0, -9)),
        ]:
            page.drag("line", page.place(first) + shift, page.place(second) + shift)
            page.click("#confirm")
        assert page.in_play == 49
        assert_equals_replay(page, tmp_path, *region[1:])


@pytest.mark.parametrize("kind", ["tree", "region"])
def test_by_model_with_a_pause_and_a_second_tab(browser, tmp_path, request, kind):
    arguments, p, structure = request.getfixturevalue(kind)
    with Server(tmp_path, "t.csv", *arguments) as server:
        page, stale = Page(browser, server), Page(browser, server)
        page.tab.select_option("#colour", "score")
        page.settle()
        page.tab.focus("#overlay")
        page.press("s", "Enter")
        stale.press("c")
        assert "another tab" in stale.tab.inner_text("#error")
        assert stale.in_play == page.in_play < len(p)
        page.press("r")
        page.tab.evaluate("KEYS.Enter(); setTimeout(KEYS.r, 20)")  # pause during the first batch
        page.settle()
        assert page.tab.is_hidden("#result")
        assert page.in_play < stale.in_play
        page.press("r", "Enter")
        assert page.downloaded() == sorted(st.star(p, structure).discoveries)
        assert_equals_replay(page, tmp_path, p, structure)
        with page.tab.expect_popup() as report:
            page.tab.click("#report")
        assert report.value.inner_text("h1") == page.tab.inner_text("#headline")


@pytest.mark.parametrize("width", [1200, 390])
def test_the_first_click_on_a_region_takes_its_slice_under_any_constraint(
    browser, tmp_path, region, width
):
    with Server(tmp_path, "t.csv", *region[0]) as server:
        page = Page(browser, server, width)
        assert page.tab.locator("#overlay").bounding_box()["width"] > 380
        assert page.tab.evaluate("document.documentElement.scrollWidth") == width
        page.drag("node", page.place("7/7"))
        assert "ringed" in page.tab.inner_text("#error")
        page.drag("node", page.place("7/7"))  # a refused node stays selected until it is dropped
        page.drag("node", page.place("0/7"))
        page.click("#confirm")
        assert page.tab.is_hidden("#error") and 200 < page.in_play < 224
        for name in ("two clusters", "box"):
            page.tab.select_option("#constraint", name)
            page.settle()
            page.click("#confirm")
            before = page.in_play
            page.click("#suggest")
            page.click("#confirm")
            assert page.tab.is_hidden("#error") and page.in_play < before


def test_taking_everything_is_warned_of_and_a_dead_server_is_named(browser, tmp_path, tree):
    with Server(tmp_path, "t.csv", *tree[0]) as server:
        page = Page(browser, server)
        page.drag("branch", page.place("n0"))
        assert "nothing would be left" in page.tab.inner_text("#pending")
        page.click("#cancel")
    page.drag("node", page.place("n40"))
    assert "not answering" in page.tab.inner_text("#error")
    assert "cannot be peeled" not in page.tab.inner_text("#pending")


def test_a_refused_selection_is_kept_and_can_be_mended(browser, tmp_path, tree):
    with Server(tmp_path, "t.csv", *tree[0]) as server:
        page = Page(browser, server)
        for label in ("n40", "n41", "n42", "n43", "n44", "n25"):
            page.drag("node", page.place(label))
        assert page.tab.inner_text("#error").startswith("Cannot peel 'n25':")
        assert page.tab.evaluate("picture.chosen.length") == 6
        page.click("#spare")
        assert page.tab.inner_text("#pending").startswith("Peel 5 nodes?")

        # STAR's default here is a railway, which shows p mod low.
        low = page.tab.evaluate("scene.low")
        masked = st.Analysis(*tree[1:]).view.values[50]
        page.find("n50")
        assert f"p is about {masked:.3g} or " in page.tab.inner_text("#under-cursor")
        assert page.tab.inner_text("#under-cursor").endswith(f" {1 - low + masked:.3g}")

        page.find("no such label")
        assert "No label holds" in page.tab.inner_text("#error")
        page.find("n3")
        assert page.tab.is_hidden("#error")

        page.tab.fill("#steps", "1")
        page.click("#step")
        assert "for 1 step?" in page.tab.inner_text("#pending")
        assert page.tab.get_attribute("#again", "hidden") is not None  # these data are not a demo


def test_a_graph_with_signs_by_hand(browser, tmp_path):
    labels = [f"n{k}" for k in range(40)]
    z = np.random.default_rng(0).normal(size=40) - 5.0 * (np.arange(40) < 20)
    pd.DataFrame({"id": labels, "z": z}).to_csv(tmp_path / "t.csv", index=False)
    path = pd.DataFrame({"from": labels[:-1], "to": labels[1:]})
    path.to_csv(tmp_path / "edges.csv", index=False)

    with Server(tmp_path, "t.csv", "--z", "z", "--graph", "edges.csv") as server:
        page = Page(browser, server)
        page.find("n5")
        assert page.tab.inner_text("#under-cursor").startswith("n5, down: masked, so p is ")
        page.press(" ")
        assert page.tab.inner_text("#error").startswith("Cannot peel 'n5':")
        page.press("Escape")

        page.tab.select_option("#constraint", "none")
        page.settle()
        page.click("#confirm")
        page.find("n37")
        page.press(" ", "Enter")
        page.tab.select_option("#constraint", "connected")
        page.settle()
        page.click("#confirm")
        assert "not yet met" in page.tab.inner_text("#unmet")

        page.tab.focus("#overlay")
        page.press("c", "Enter")  # which takes the piece that was cut off
        assert page.tab.is_hidden("#unmet")

        page.press("r", "Enter")
        found = sorted(int(label[1:]) for label in page.downloaded())
        assert len(found) >= 15 and (np.diff(found) == 1).all()


def test_a_finished_demonstration_says_how_to_start_again(browser, tmp_path):
    with Server(tmp_path, "--demo", "tree") as server:
        server.move(kind="score", steps=9999, score="canonical")
        page = Page(browser, server)
        assert page.tab.is_visible("#again")
        assert (tmp_path / page.tab.inner_text("#demo-journal")).is_file()
