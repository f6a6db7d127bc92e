"""The page, in a real browser. Chromium can look up no name, and so reaches nothing but the server."""

import shutil

import pytest

import lveg
from lveg.models.model_file import read_model
from tests.support.served import serving

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

pytestmark = pytest.mark.slow

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1"),
]
TREEBANK = (
    "; a note\n( (S (NP-SBJ (PRP We)) (VP (VBD saw) (PP (DT the) (NN boat))) (. .)) (ID a))\n"
    "(ROOT   (S (NP (PRP It))\n (VP (VBD ran)) (. .)))\n(ROOT (S (NP (VBD The) (NN dog)) (VP (VBD ran)) (. .)))\n"
)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium, args=QUIET) as own:
        yield own


@pytest.fixture(scope="module")
def port():
    with serving() as own:
        yield own


@pytest.fixture
def page(browser, port):
    """A new page, whose scripts must neither fail nor ask any other server for anything."""
    faults = []
    with browser.new_context() as context:
        own = context.new_page()
        own.set_default_timeout(60_000)
        own.on("pageerror", lambda error: faults.append(error))
        own.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
        own.goto(f"http://127.0.0.1:{port}/")
        expect(own.locator("#help")).to_be_visible()
        yield own
    assert faults == []


def send(page, text):
    page.fill("#text", text)
    page.press("#text", "Control+Enter")


def parts(page, kind):
    """The labels, tags or words of the trees that can be corrected."""
    return page.locator(f"button.{kind}:visible")


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def test_each_sentence_is_drawn_with_its_runners_up_and_one_can_be_taken(page):
    send(page, "We saw the boat. The dog ran.")
    expect(parts(page, "label")).to_have_text(["S", "NP", "VP", "NP", "S", "NP", "VP"])
    expect(page.locator(".runner-up")).to_have_count(4)
    runner_up = page.locator(".runner-up").first.locator(".label, .tag").all_text_contents()
    press(page, "Take it")
    expect(page.locator(".card").first.locator("button.label, button.tag")).to_have_text(runner_up)


def test_corrections_are_made_by_pointing_outlive_a_reload_and_can_be_undone(page):
    send(page, "We saw the boat.")
    labels = parts(page, "label")
    labels.nth(3).click()
    page.get_by_label("Label").select_option("PP")
    press(page, "Set the label")
    expect(page.locator("button.label.fixed")).to_contain_text(["PP"])
    parts(page, "tag").nth(3).click()
    page.get_by_label("Tag", exact=True).select_option("NNS")
    press(page, "Set the tag")
    expect(parts(page, "tag").nth(3)).to_have_text("NNS")
    corrected = labels.all_text_contents()
    page.reload()
    expect(parts(page, "tag").nth(3)).to_have_text("NNS")
    expect(labels).to_have_text(corrected)
    press(page, "Undo")
    expect(page.locator("button.tag.fixed")).to_have_count(0)
    press(page, "Undo")
    expect(labels).to_have_text(["S", "NP", "VP", "NP"])
    labels.nth(3).click()
    press(page, "Forbid the bracket")
    expect(labels).not_to_have_text(["S", "NP", "VP", "NP"])


def test_a_bracket_is_required_and_undone_by_keyboard_alone(page):
    send(page, "We saw the boat.")
    expect(parts(page, "word")).to_have_count(5)
    for key in ["Tab", "Tab", "ArrowRight", "Enter", "ArrowRight", "Enter"]:
        page.keyboard.press(key)
    expect(page.locator('button.word[aria-pressed="true"]')).to_have_text(["saw", "the"])
    while page.evaluate("document.activeElement.textContent") != "Require a bracket":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".node:has(> button.label.fixed)").first.locator(".word")).to_have_text(["saw", "the"])
    expect(page.locator(":focus")).to_have_text("saw")
    page.keyboard.press("Control+z")
    expect(parts(page, "label")).to_have_text(["S", "NP", "VP", "NP"])
    for key, reached in [("End", "."), ("ArrowLeft", "boat"), ("ArrowUp", "NN"), ("ArrowUp", "NP"), ("ArrowUp", "VP")]:
        page.keyboard.press(key)
        expect(page.locator(":focus")).to_have_text(reached)


def test_any_text_stays_text_and_fits_a_narrow_screen(page):
    page.set_viewport_size({"width": 320, "height": 600})
    send(page, "<img src=x onerror=alert(1)> &amp;\n\nהכלב רץ מהר\n\n猫が寝る\n\n" + "the dog saw " * 25)
    expect(page.locator(".card")).to_have_count(4)
    assert page.locator("img").count() == 0 and "<img" in "".join(parts(page, "word").all_text_contents())
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    first, *_, last = (own.bounding_box()["x"] for own in page.locator(".card").nth(1).locator("button.word").all())
    assert first > last and page.locator("button.doubtful").count() > 0


def test_a_treebank_is_walked_mended_and_downloaded(page, write, tmp_path):
    press(page, "Treebank")
    page.set_input_files("#file", write(TREEBANK, "<b>.ptb"))
    expect(page.locator("#status")).to_contain_text("<b>.ptb has 3 trees")
    while "has PP over “the boat”" not in page.inner_text("#doubt"):
        press(page, "Next")
    expect(page.locator("button.doubtful")).to_have_text(["PP"])
    press(page, "Accept the suggestion")
    expect(parts(page, "label")).to_have_text(["S", "NP", "VP", "NP"])
    page.reload()
    expect(parts(page, "label")).to_have_text(["S", "NP", "VP", "NP"])
    with page.expect_download() as download:
        press(page, "Download, with 1 mended")
    assert download.value.path().read_text() == TREEBANK.replace("(PP", "(NP")
    page.set_input_files("#file", write("(S (N a)", "broken.ptb"))
    expect(page.locator("#status.error")).to_contain_text("never closed")


def test_a_tagger_shows_its_tags_and_spans(page, tmp_path):
    sentences = [[("Ana", "B-PER"), ("Lima", "I-PER"), ("left", "O"), (".", "O")]] * 20
    lveg.train(sentences, sentences, out=tmp_path, settings={"train.epochs": 1})
    with serving(read_model(tmp_path)) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#send")).to_have_text("Tag")
        send(page, "Ana Lima left.")
        expect(page.locator(".tag")).to_have_text(["B-PER", "I-PER", "O", "O"])
        expect(page.locator(".span .word, .span .label")).to_have_text(["Ana", "Lima", "PER"])
