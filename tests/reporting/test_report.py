"""The report in headless Chromium."""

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
