"""Chromium, driven through Selenium with the system's own driver."""

import os
import shutil

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1400,1000"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def start_browser(folder):
    """Its profile and its downloads go into that folder."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in (*_FLAGS, f"--user-data-dir={folder}/profile"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


class Page:
    def __init__(self, browser, downloads):
        self.browser = browser
        self.downloads = downloads

    def open(self, path, address=""):
        self.browser.get("about:blank")
        self.browser.get(path.as_uri() + address)
        self.wait(lambda: self.all(".switch"))

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.browser, 60, 0.05).until(lambda _: condition())

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return [t.replace("\xa0", " ") for t in self.browser.execute_script(script, selector)]

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def click(self, selector, text=""):
        index = next(i for i, found in enumerate(self.texts(selector)) if text in found)
        self.all(selector)[index].click()

    @property
    def hands(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.browser, duration=0)

    def point_at(self, selector):
        """Clicks in its middle, whatever lies there."""
        self.hands.move_to_element(self.one(selector)).click().perform()

    def press(self, *keys):
        from selenium.webdriver import Keys

        self.hands.send_keys(*(getattr(Keys, key) for key in keys)).perform()

    def click_slider(self, share):
        slider = self.one(".track input")
        offset = round((share - 0.5) * slider.size["width"])
        self.hands.move_to_element_with_offset(slider, offset, 0).click().perform()

    @property
    def time(self):
        return float(self.text("output").split()[0])
