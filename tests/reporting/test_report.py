"""The report in headless Chromium."""

from simulated import study

import structtest as st


def test_sorting_and_searching(browser, tmp_path):
    p = {"beta": 0.02, "<b>alpha</b>": 3e-9, "gamma": 0.5, "blank": None, "alphabet": 1e-10}
    st.bh(p).to_html(tmp_path / "report.html")
    tab, requests = browser.new_page(), []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto((tmp_path / "report.html").as_uri())

    def shown():
        return tab.locator("tbody tr:visible td:first-child").all_inner_texts()

    rising = ["alphabet", "<b>alpha</b>", "beta", "gamma"]
    assert shown() == [*rising, "blank"]
    tab.dblclick("th:has-text('pvalue')")
    assert shown() == [*rising[::-1], "blank"]
    tab.fill("input[type=search]", "ALPHA")
    assert shown() == ["<b>alpha</b>", "alphabet"] and tab.inner_text("output") == "2 of 5 rows"
    assert all(url.startswith(("file:", "data:")) for url in requests)


def test_filters_on_a_long_table_at_phone_width(browser, tmp_path):
    counts, sheet = study(m=900, signals=30)
    counts.iloc[30:50, ::2] *= 4
    (result := st.compare(counts.rename("pup{}".format), sheet, "group")).to_html(
        tmp_path / "r.html"
    )
    table, tab = result.to_frame(), browser.new_page(viewport={"width": 390, "height": 800})
    tab.goto((tmp_path / "r.html").as_uri())
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    assert tab.inner_text("h1").startswith("group")
    tab.click("nav >> text=All tests")
    assert tab.locator("tbody").bounding_box()["y"] < 800

    def count(rows):
        assert tab.inner_text("output") == f"{rows.sum()} of 900 rows"

    for word, column in (("rejected", "status"), ("up", "direction")):
        tab.fill("input[type=search]", word)
        count(table[column] == word)
    tab.fill("input[type=search]", "")
    tab.locator("tbody tr").last.scroll_into_view_if_needed()
    tab.locator("tbody").first.locator("tr").nth(250).wait_for(state="attached")
    tab.check("text=Discoveries only")
    tab.select_option("select", "down")
    count((table["status"] == "rejected") & (table["direction"] == "down"))
