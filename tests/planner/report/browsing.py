"""A report open in a browser, as its reader sees it."""

import io

import pypdf
import pytest

from tests.geodata.toy import lonlat


def number(text):
    """The first number of a text, such as `1,200`, `32%` or `120.8 million`."""
    digits, word, *_ = *text.split(), ""
    scale = {"million": 1e6, "billion": 1e9}.get(word, 1)
    return scale * float(digits.replace(",", "").replace("\N{MINUS SIGN}", "-").rstrip("%"))


def shown(value):
    """A figure is whole from 100 up, and has three significant digits below that."""
    return pytest.approx(value, abs=0.5 if abs(value) >= 100 else max(5e-3 * abs(value), 1e-9))


def shown_index(value):
    """From a million up, a risk has four significant digits."""
    return pytest.approx(float(f"{value:.4g}")) if value >= 1e6 else shown(value)


class Visit:
    def __init__(self, browser, path, *, width=1280, height=800, **options):
        viewport = {"width": width, "height": height}
        self.page = page = browser.new_context(
            viewport=viewport, offline=True, **options
        ).new_page()
        self.requests, self.errors = [], []
        self.is_firefox = browser.browser_type.name == "firefox"
        page.set_default_timeout(20_000)
        # Whatever the page might ask for is stopped here and never sent.
        page.route(lambda url: not url.startswith("file:"), lambda route: route.abort())
        page.on("request", lambda r: r.url == path.as_uri() or self.requests.append(r.url))
        page.on("console", lambda m: m.type in ("error", "warning") and self.errors.append(m.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())

    def choose(self, plan):
        self.page.locator(f'.dot[data-plan="{plan}"]').first.click()

    def text(self, selector):
        return self.page.locator(selector).first.inner_text().replace("\N{NO-BREAK SPACE}", " ")

    def figure(self, name):
        return number(self.text(f'#figures [data-figure="{name}"]'))

    def rows(self, selector):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
        return self.page.eval_on_selector_all(f"{selector} tbody tr", script)

    def routes(self):
        """The colour, width, dashes and course of each line on the map."""
        script = """paths => paths.map(path =>
            ['stroke', 'stroke-width', 'stroke-dasharray', 'd'].map(a => path.getAttribute(a)))"""
        return self.page.eval_on_selector_all("path.route", script)

    def sites(self, kind):
        script = "sites => sites.map(site => site.parentNode.title)"
        return set(self.page.eval_on_selector_all(f".site.{kind}", script))

    def tap(self, east_m, north_m):
        """What the map says about a place in a toy region."""
        lon, lat = lonlat(east_m, north_m)
        script = """place => {
            hazplan.map.closePopup().stop().panTo(place, {animate: false});
            return hazplan.map.latLngToContainerPoint(place);
        }"""
        self.page.locator(".folium-map").click(position=self.page.evaluate(script, [lat, lon]))
        return self.details()

    def details(self):
        self.page.wait_for_function("() => document.querySelectorAll('.leaflet-popup').length == 1")
        return self.text(".leaflet-popup-content")

    def touch(self, locator):
        """In Firefox, a touch that Playwright makes is not followed by a click."""
        (locator.click if self.is_firefox else locator.tap)()

    def find(self, street):
        self.page.fill("#street", street)
        self.page.press("#street", "Enter")

    def boxes(self, selector):
        script = "all => all.map(each => each.getBoundingClientRect().toJSON())"
        return self.page.eval_on_selector_all(selector, script)

    def unfold(self):
        """Opens the parts that are folded on a phone."""
        self.page.eval_on_selector_all(".fold", "all => all.forEach(fold => fold.open = true)")
        return self

    def printed(self, **paper):
        """The pages of the report as a PDF, by default on the paper that it asks for."""
        pdf = self.page.pdf(**(paper or {"prefer_css_page_size": True}))
        return pypdf.PdfReader(io.BytesIO(pdf)).pages

    def printed_texts(self, **paper):
        return [page.extract_text() for page in self.printed(**paper)]

    def overflow_px(self):
        return self.page.evaluate(
            "document.documentElement.scrollWidth - document.documentElement.clientWidth"
        )
