import shutil
from dataclasses import replace

import numpy as np
import pytest

from valleyfill.protocol.horizon import Horizon
from valleyfill.results import Result
from valleyfill.results.data import Stretches, Vehicles
from valleyfill.results.views import report

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
LOAD = "document.querySelector('#load .js-plotly-plot')"
RANGES = (
    "[...document.querySelectorAll('#over-time .js-plotly-plot')].map(c => c.layout.xaxis.range)"
)
OCTOBER = Horizon(1727733600, 31 * 96 + 4, 15, "Europe/Oslo")  # 2024; the 27th has 25 hours


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "write_plots", lambda *_: None)  # slow, and tested apart

    def written(result):
        report.write_report(result._data, tmp_path)
        return tmp_path / "report.html"

    return written


@pytest.fixture
def touch():
    return False


@pytest.fixture
def visit(browser, write, touch):
    """Opens a report offline, far from UTC, and fails on any error or request."""
    context = browser.new_context(offline=True, timezone_id="Pacific/Auckland", has_touch=touch)
    faults = []

    def opened(result, width=1200):
        address = write(result).as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
        page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))
        page.goto(address)
        return page

    yield opened
    context.close()
    assert faults == []


def test_the_report_draws_offline_and_its_slider_fills_the_valley(make_result, visit):
    progress = {1: np.array([6.0, 0]), 2: np.array([2.0, 4]), 3: np.array([0.0, 6])}
    page = visit(make_result([[0, 6]], base_kw=np.array([10.0, 3]), progress=progress))

    def scheduled():
        return page.evaluate(f"{LOAD}.data.find(trace => trace.name === 'Scheduled').y")[:2]

    assert page.locator(".js-plotly-plot:has(.scatterlayer .trace, .hm image)").count() == 5
    assert page.locator("#load .xtick text").first.text_content().startswith("20:00")
    assert page.inner_text("#repeat pre") == "valleyfill --evs 1"
    assert page.locator(".modebar-btn[data-title*='hare'], a[href^='http']").count() == 0
    assert scheduled() == [10, 9]
    page.focus("#slider")
    page.keyboard.press("Home")
    assert scheduled() == [16, 3]
    assert page.inner_text("#position") == "After round 1: peak 16.00 kW"
    page.click("#play")
    page.get_by_text("Result, after round 3: peak 10.00 kW", exact=True).wait_for()
    assert scheduled() == [10, 9]


def test_users_text_stays_text_and_the_page_fits_a_phone(make_result, awkward_ids, visit):
    ids = [*awkward_ids, "long" * 500]
    hostile = "</script></title><script>window.broken=1</script>$plotly" + "x" * 200
    summary = {"warnings": [hostile], "command": hostile, "method": hostile, "unconfirmed": ids}
    summary["settings"] = {"fleet": hostile}
    result = make_result(
        np.ones((len(ids), 4)), ids=ids, status=["unmet"] * len(ids), summary=summary
    )
    page = visit(result, width=360)
    assert page.evaluate("window.broken") is None
    cells = page.locator("#vehicles td:first-child").all_text_contents()
    assert len(cells) == len(ids)
    assert {name for name in awkward_ids if name.isprintable()} < set(cells)
    assert page.text_content("#repeat pre") == hostile
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    widths = page.evaluate("[...document.querySelectorAll('.main-svg')].map(e => e.clientWidth)")
    assert min(widths) > 300 and max(widths) < 360


def test_a_run_without_rounds_has_a_report_without_empty_charts(make_result, visit):
    page = visit(make_result([[0.0]], rounds=0, summary={"gap": None, "lower_bound": None}))
    assert page.locator(".js-plotly-plot").count() == 1
    assert not any(page.is_visible(part) for part in ("#slider", "#rounds", "#schedule"))


def test_each_limit_can_be_picked_and_its_name_stays_text(make_result, under_limits, visit):
    names = ["idle", "<b>$x_{$</b>"]
    page = visit(under_limits(make_result([[2, 4], [0, 5]]), np.eye(2), 5, [0, 1], names=names))
    assert page.locator("#limits td:first-child").all_text_contents() == names[::-1]
    assert names[1] in page.locator("#limits .ytick text").all_text_contents()
    page.select_option("#limits select", label="2. idle")
    chart = "document.querySelector('#limits .js-plotly-plot').data"
    assert page.evaluate(f"{chart}.map(trace => [trace.name, ...trace.y.slice(0, 2)])") == [
        *(["Base load", 0, 0], ["Scheduled", 40, 80], ["Uncontrolled", 80, 160]),
        ["Limit", 100, 100],
    ]


def test_the_report_explains_only_what_it_shows(make_result, write):
    drawn, plain = make_result(), make_result(summary={"gap": None, "lower_bound": None})
    plain._data.rounds["escape_probability"] = [None] * 3
    for result, shown in ((drawn, True), (plain, False)):
        page = write(result).read_text("utf-8").partition("<script")[0]
        assert [term in page for term in ("escape probability", "lower bound −")] == [shown] * 2
        assert "shadow price" not in page and "mean of a group" not in page


def test_a_thousand_limits_add_little_to_the_report(make_result, under_limits, write):
    rng = np.random.default_rng(0)
    result = make_result(rng.random((3, 96)))
    without = write(result).stat().st_size
    path = write(under_limits(result, rng.random((1000, 3)), 7, [0, 1, 2]))
    assert path.stat().st_size - without < 600_000
    assert "These are 100 of 1,000" in path.read_text("utf-8")


def test_the_longest_run_stays_under_ten_megabytes(make_result, under_limits, write):
    rng = np.random.default_rng(0)
    slots = 20_160
    kw = np.zeros((200, slots))
    kw[:, :: slots // 336] = rng.random((200, 336))
    result = make_result(
        kw,
        horizon=Horizon(0, slots, 1),
        status=["unmet"] * 200,
        rounds=50_000,
        **{name: rng.normal(size=slots) * 1e-3 for name in ("base_kw", "target_kw", "price")},
        summary={"limit": {"kw": 1234567.8, "met": True, "excess": []}},
    )
    path = write(under_limits(result, [[1], [0.7]], 333, [0] * 200, base_kw=result._data.base_kw))
    assert path.stat().st_size < 10_000_000
    assert "These are the first 100" in path.read_text("utf-8")


@pytest.fixture(scope="module")
def depot(make_result, under_limits):
    """45 vans, all short. Van n charges from slot 60·n for an hour; van1 again on 28 October."""
    kw = np.zeros((45, OCTOBER.slots))
    for row in range(45):
        kw[row, 60 * (row + 1) :][:4] = 11
    kw[0, 27 * 96 + 4 + 88 :][:3] = [3.7, 7.4, 7.4]
    ids = [f"van{number}" for number in range(1, 46)]
    result = make_result(kw, ids=ids, status=["unmet"] * 45, horizon=OCTOBER, base_kw=0 * kw[0])
    return under_limits(result, [[1], [0.5]], 30, [0] * 45)


def rows(page, selector):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"{selector} tbody tr").evaluate_all(cells)


def place(page, section, x, y=0.5):
    """A point of a section's first plot, by shares of its area."""
    area = page.locator(f"#{section} .nsewdrag").first
    area.evaluate("area => area.scrollIntoView({block: 'center'})")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = area.bounding_box()
    return box["x"] + x * box["width"], box["y"] + y * box["height"]


def test_a_van_is_found_by_name_with_its_true_slots(depot, visit):
    page = visit(depot)
    names = page.locator("#schedule .ytick text")
    assert names.all_text_contents() == [f"van{number}" for number in range(1, 46)]
    page.fill("#find", "Van1")
    assert names.all_text_contents() == ["van1"]
    assert rows(page, "#times") == [
        ["van1", "Tue 1 Oct 15:00 to 16:00", "11.00", "11.00"],
        ["van1", "Mon 28 Oct 22:00 to 22:45", "7.40", "4.63"],
        ["van1", "leaves 2.5 kWh short", "", ""],
    ]
    page.select_option("#part", label="Mon 28 Oct 2024")
    page.mouse.move(*place(page, "schedule", 88.8 / 96))  # nearer to the next slot's start
    assert page.inner_text("#tip") == "Mon 28 Oct 22:00 to 22:15\nvan1: 3.7 kW"

    page.mouse.move(*place(page, "load", 0.255))
    page.mouse.down()
    page.mouse.move(*place(page, "load", 0.495), steps=3)
    page.mouse.up()
    page.get_by_text("Mon 28 Oct 06:00 to 12:00").first.wait_for()
    assert page.evaluate(RANGES) == [["2024-10-28T06:00:00", "2024-10-28T12:00:00"]] * 5


@pytest.mark.parametrize("touch", [True])
def test_a_day_is_picked_on_a_phone_without_dragging(depot, visit):
    page = visit(depot, width=360)
    page.select_option("#part", label="Sun 27 Oct 2024")
    assert len(page.evaluate(f"{LOAD}.data[1].x")) == 25 * 4 + 1
    page.tap("#later")
    page.touchscreen.tap(*place(page, "load", 90.8 / 96))
    assert page.inner_text("#tip").startswith(
        "Mon 28 Oct 22:30 to 22:45\nBase load: 0 kW\nScheduled: 7.4 kW"
    )
    tip, menu = (page.locator(each).bounding_box() for each in ("#tip", "#part"))
    assert 0 <= tip["x"] <= 360 - tip["width"] and 0 <= menu["y"] < 800
    assert page.evaluate(RANGES) == [["2024-10-28T00:00:00", "2024-10-29T00:00:00"]] * 5
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_print_has_whole_tables_and_charts_and_no_controls(depot, visit):
    page = visit(depot)
    page.emulate_media(media="print")
    page.wait_for_selector("body.printing")
    assert len(rows(page, "#vehicles")) == 45
    clipped = (
        "box => box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1"
    )
    assert not page.locator(".scroll, figure").evaluate_all(f"all => all.some({clipped})")
    assert page.locator("button:visible, select:visible, input:visible").count() == 0
    sizes = "f => [f.offsetWidth <= 680, f.offsetHeight < 900, getComputedStyle(f).breakInside]"
    for figure in page.locator("figure").evaluate_all(f"all => all.map({sizes})"):
        assert figure == [True, True, "avoid"]


def test_after_back_the_menus_and_their_charts_agree(make_result, under_limits, visit):
    page = visit(under_limits(make_result([[2, 4] * 6, [0, 5] * 6]), np.eye(2), 5, [0, 1]))
    page.select_option("#limits select", index=1)
    page.select_option("#part", index=1)
    page.goto("about:blank")
    page.go_back()
    limit, part = page.locator("#limits select, #part").evaluate_all(
        "menus => menus.reverse().map(menu => menu.selectedIndex)"
    )
    assert ("of line1" in page.locator("#limits figcaption").first.inner_text()) == (limit == 1)
    assert len(page.evaluate(f"{LOAD}.data[1].x")) == {0: 13, 1: 5}[part]


def test_a_large_fleet_is_summarised_until_a_name_is_sought(make_result, visit):
    page = visit(make_result(np.eye(6)[np.arange(600) % 6] * 3))
    assert "mean of a group" in page.inner_text("#schedule figcaption")
    page.fill("#find", "ev597")
    assert rows(page, "#times") == [
        ["ev597", "Mon 15 Jan 23:00 to Tue 16 Jan 00:00", "3.00", "3.00"]
    ]


def test_a_result_without_vehicles_leaves_their_sections_out(make_result, under_limits, write):
    data = under_limits(make_result(status=["unmet"] * 3), [[1]], 50, [0] * 3)._data
    nobody = Vehicles([], [], *np.zeros((3, 0)), [])
    result = Result(replace(data, vehicles=nobody, schedule=Stretches(np.zeros((4, 0), int))))
    page = write(result).read_text("utf-8").partition("<script")[0]
    assert "3 vehicles short" in page and 'id="otherwise"' in page and 'id="limits"' in page
    assert not [name for name in ("vehicles", "by_vehicle", "schedule") if f'id="{name}"' in page]
