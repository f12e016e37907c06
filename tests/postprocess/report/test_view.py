"""The 3D view, in headless Chromium."""

import dataclasses
import io
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image

import meshing
import postprocess
from fsi_forms.display.camera import View
from fsi_forms.display.content import Choice, Cycle, Layer, Panel
from fsi_forms.display.scales import Scale
from fsi_forms.display.viewer import view_element
from meshing.geometries import tube
from postprocess.analysis.comparison import Compared
from postprocess.report.comparison import write_comparison
from postprocess.report.markup import Markup, document

playwright = pytest.importorskip("playwright.sync_api")

OFFLINE = (
    "--disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --enable-unsafe-swiftshader"
)
ODD = "</script><img src=x onerror=alert(1)> & 'é\""
NO_WEBGL = "HTMLCanvasElement.prototype.getContext = () => null"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        assert "CI" not in os.environ, "continuous integration must have Chromium"
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=OFFLINE.split())


@pytest.fixture
def visit(browser):
    """Open a file. In the end it must have raised no error, and have asked for no other file."""
    page = browser.new_page(viewport={"width": 800, "height": 1400})
    page.set_default_timeout(120_000)
    troubles = []
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
    page.on("request", lambda asked: asked.url.endswith(".html") or troubles.append(asked.url))

    def opened(path, script=""):
        page.add_init_script(script)
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert troubles == []


@pytest.fixture(scope="module")
def report(ten_steps, tmp_path_factory):
    folder = tmp_path_factory.mktemp("view") / "run"
    return postprocess.write_report(shutil.copytree(ten_steps["compliant"], folder))


def seen(page, part=".stage"):
    page.wait_for_selector(".view.ready")
    page.evaluate("new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))")
    return np.asarray(Image.open(io.BytesIO(page.locator(part).screenshot())).convert("RGB"), int)


def changed_share(before, after):
    return np.mean(np.abs(before - after).max(axis=2) > 25)


def place(page, right, down):
    box = page.locator(".stage").bounding_box()
    return box["x"] + right * box["width"], box["y"] + down * box["height"]


def reading(page, right, down):
    page.mouse.move(*place(page, right, down))
    return float(page.locator("output").inner_text().rpartition(" ")[2])


def drag(page, right, down):
    x, y = place(page, right, down)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 120, y + 30)
    page.mouse.up()
    page.mouse.move(0, 0)


def test_values_colours_and_motion_are_those_of_a_known_plate(visit, tmp_path):
    # The view is 3.8 wide and 2 high. The value is 100 + x at first, and 102 + x in mid-cycle.
    points = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)
    plate = Layer(points, np.array([[0, 1, 2], [0, 2, 3]]))
    plate.values["x"] = np.array([points[:, 0]] * 2)
    plate.shifts["level"] = "x", np.array([102.0, 100.0])
    plate.motion = np.array([[[0.8, 0, 0]] * 4, [[0, 0, 0]] * 4])
    view = View(np.zeros(3), np.eye(3), np.array([1.9, 1.0]))
    panel = Panel([plate], view, cycle=Cycle(0.0, 2.0, np.array([1.0, 2.0])))
    element = view_element([panel], [Choice("level", Scale("Level", "gray", 99, 103))])
    (tmp_path / "plate.html").write_text(document("plate", [Markup(element)]), "utf-8")
    page = visit(tmp_path / "plate.html")

    def grey_in_the_middle():
        page.mouse.move(0, 0)
        picture = seen(page)
        return picture[len(picture) // 2, picture.shape[1] // 2, 0] / 255

    assert grey_in_the_middle() == pytest.approx(0.25, abs=0.02)
    assert reading(page, 0.5 + 0.5 / 3.8, 0.3) == pytest.approx(100.5, abs=0.015)
    page.fill("[name=phase]", "0.25")
    assert page.inner_text(".time") == "0.5 s"
    assert reading(page, 0.5, 0.3) == pytest.approx(101 - 0.4, abs=0.015)
    page.fill("[name=low]", "10.06")
    page.fill("[name=high]", "1006")
    page.check("[name=log]")
    assert grey_in_the_middle() == pytest.approx(0.5, abs=0.02)


def test_a_report_turns_zooms_and_plays(visit, report):
    page = visit(report)
    first = seen(page)
    assert np.mean(np.ptp(first, axis=2) > 20) > 0.2
    wall = postprocess.open_results(report.parent).wall["tawss"] / 10
    assert wall.min() <= reading(page, 0.5, 0.5) <= wall.max()
    drag(page, 0.5, 0.5)
    turned = seen(page)
    assert changed_share(first, turned) > 0.05
    page.mouse.move(*place(page, 0.5, 0.5))
    page.mouse.wheel(0, 400)
    page.wait_for_timeout(300)
    assert np.mean(np.ptp(seen(page), axis=2) > 20) < np.mean(np.ptp(turned, axis=2) > 20) / 2
    page.click("[name=reset]")
    assert changed_share(first, seen(page)) < 0.001

    for title in ("Pathlines", "Pressure"):
        page.select_option("[name=quantity]", title)
        page.fill("[name=phase]", "0.5")
        halfway = seen(page)
        page.fill("[name=phase]", "1")
        assert changed_share(halfway, seen(page)) > 0.002
    page.fill("[name=phase]", "0")
    page.click("[name=play]")
    page.wait_for_function("() => document.querySelector('[name=phase]').value > 0.02")


def test_the_offered_call_draws_what_is_seen(visit, report, monkeypatch):
    page = visit(report)
    seen(page)
    page.uncheck("[name=names]")
    page.select_option("[name=motion]", "0")
    drag(page, 0.5, 0.5)
    page.click("summary")
    in_view = seen(page)
    call = re.fullmatch(
        r"(.*)\.savefig\(.*", page.wait_for_selector("code:not(:empty)").inner_text()
    )
    monkeypatch.chdir(report.parents[1])
    (image,) = eval(call[1]).axes[0].images
    drawn = Image.fromarray(image.get_array()).resize(in_view.shape[1::-1])
    ours, theirs = (np.ptp(np.asarray(each, int), axis=2) > 20 for each in (in_view, drawn))
    assert (ours & theirs).sum() > 0.93 * (ours | theirs).sum()


def test_the_fixed_pictures_serve_in_print_and_without_webgl(visit, report):
    page = visit(report, NO_WEBGL)
    # The viewer decides after a tenth of a second whether to cover the page.
    page.wait_for_timeout(500)
    assert page.is_visible(".view-missing") and not page.is_visible(".view")
    assert page.locator("input[type=file]").count() == 0
    page.click("img[alt='Pressure']")
    page.emulate_media(media="print")
    assert page.is_visible("img[alt='Pressure']") and not page.is_visible(".view-missing")
    assert page.pdf().count(b"/Subtype /Image") >= 6


def test_compared_runs_turn_together_and_their_names_stay_text(visit, ten_steps, tmp_path):
    results = postprocess.open_results(ten_steps["rigid"])
    base = Compared("base", results.folder, "completed", results)
    other = Compared(ODD, results.folder, "completed", results, base)
    write_comparison(tmp_path / "report.html", [base, other])
    page = visit(tmp_path / "report.html")
    assert "Difference of the TAWSS" in page.wait_for_selector(".view.ready select").inner_text()
    assert page.locator(".panels b").all_text_contents() == ["base", ODD]
    before = seen(page)[30:]
    drag(page, 0.2, 0.5)
    after = seen(page)[30:]
    half = after.shape[1] // 2
    assert changed_share(before[:, half:], after[:, half:]) > 0.05
    assert changed_share(after[:, :half], after[:, -half:]) < 0.03
    # The faint outline round the pathlines must stay in its own panel too.
    page.select_option(".view select", label="Pathlines")
    is_drawn = seen(page)[30:].min(axis=2) < 250
    assert is_drawn.mean() > 0.05
    assert np.mean(is_drawn[:, :half] != is_drawn[:, -half:]) < 0.03


def test_a_mesh_in_a_notebook_names_the_face_under_the_pointer(visit, tmp_path):
    mesh = tube(0.5, 2.0, 0.3)
    faces = {ODD if name == "wall" else name: tag for name, tag in mesh.faces.items()}
    mesh = dataclasses.replace(mesh, faces=faces)
    cells = mesh._repr_html_() + meshing.distribute(mesh)._repr_html_()
    (tmp_path / "cells.html").write_text(f"<meta charset=utf-8>{cells}", "utf-8")
    frames = visit(tmp_path / "cells.html").frames[1:]
    assert len(frames) == 2
    for frame in frames:
        frame.wait_for_selector(".view.ready")
        frame.hover(".stage")
        assert frame.locator("output").text_content() == ODD
        assert sorted(frame.locator(".key").all_text_contents()) == sorted(faces)
