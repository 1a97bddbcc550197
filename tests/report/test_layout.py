"""Each kind of page in a real browser: on a phone, on a desktop and on A4 paper."""

import shutil

import pytest
from kinds import HEBREW, KINDS, output

SCREENS = {"phone": (390, 844), "desktop": (1280, 800), "print": (673, 1000)}
"""In CSS pixels. The last is A4, less the page's margins."""

# A number is damaged if it is hidden, split over two lines, or crosses the edge of the page, of its
# cell, or of a box that scrolls.
DAMAGED_NUMBERS = r"""() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), damaged = [];
  let count = 0;
  while (walker.nextNode()) {
    const node = walker.currentNode, boxes = [document.documentElement];
    if (node.parentElement.closest("thead, nav")) continue;
    for (let box = node.parentElement; box; box = box.parentElement)
      if (box.tagName == "TD" || getComputedStyle(box).overflowX != "visible") boxes.push(box);
    for (const found of node.data.matchAll(/-?\d([\d,.]*\d)?(e[-+]\d+)?/g)) {
      const range = document.createRange();
      range.setStart(node, found.index);
      range.setEnd(node, found.index + found[0].length);
      const [rect, ...others] = range.getClientRects();
      const crosses = box => {
        const edges = box.getBoundingClientRect();
        return rect.left < edges.left - 1 || rect.right > edges.right + 1;
      };
      if (!rect || others.some(other => other.top > rect.top + 2) || boxes.some(crosses))
        damaged.push(found[0]);
      count++;
    }
  }
  return [damaged, count];
}"""


@pytest.fixture(scope="module")
def tab():
    api = pytest.importorskip("playwright.sync_api", reason="the layout tests need Playwright")
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    with api.sync_playwright() as driver:
        paths = map(shutil.which, (*names, driver.chromium.executable_path))
        if (path := next(filter(None, paths), None)) is None:
            pytest.skip("the layout tests need Chromium: run `playwright install chromium`")
        browser = driver.chromium.launch(executable_path=path)
        yield browser.new_context(offline=True).new_page()
        browser.close()


def show(tab, screen):
    width, height = SCREENS[screen]
    tab.set_viewport_size({"width": width, "height": height})
    tab.emulate_media(media="print" if screen == "print" else "screen")


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_comes_first_and_no_number_is_clipped(tab, kind):
    complaints = []
    tab.on("console", complaints.append)  # where a blocked request or script would be logged
    tab.set_content(output(kind).page)
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for screen, (width, height) in SCREENS.items():
        show(tab, screen)
        damaged, count = tab.evaluate(DAMAGED_NUMBERS)
        assert damaged == [] and count > 50, screen
        assert tab.evaluate("document.documentElement.scrollWidth") <= width, screen
        title, answer = filter(None, tab.inner_text("body").split("\n")[:3])
        assert "→" in title and answer.startswith("When "), screen
        box = tab.locator("p").first.bounding_box()
        assert box["y"] + box["height"] < height / 2, screen
    assert not complaints


def test_the_check_sees_a_table_that_is_cut(tab):
    tab.set_content(output("joint").page.replace("</style>", "td { white-space: nowrap }</style>"))
    show(tab, "print")
    assert tab.evaluate(DAMAGED_NUMBERS)[0]


def test_names_that_run_right_to_left_keep_their_order(tab):
    tab.set_content(output("right to left").page)
    show(tab, "desktop")
    names = tab.locator("h1 bdi")
    assert tuple(names.all_inner_texts()) == HEBREW
    lefts = [name.bounding_box()["x"] for name in names.all()]
    assert lefts == sorted(lefts)


def test_tables_can_be_copied_as_text(tab):
    tab.set_content(output("posterior").page)
    show(tab, "desktop")
    for table in tab.locator("table").all_inner_texts():
        assert len({len(line.strip().split("\t")) for line in table.strip().split("\n")}) == 1
