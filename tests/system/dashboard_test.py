"""The dashboard in headless Chromium. With SCREENSHOT=FILE it also saves the README's picture."""

import os
import shutil
import time
import unittest

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from support import Server, TestCase, wait_until

MARKUP = "<img src=x onerror=document.title=1>"


class Dashboard(TestCase):
    def open(self, url):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                     "disable-background-networking", "disable-component-update", "no-proxy-server",
                     "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "window-size=1280,1135",
                     *(["no-sandbox"] if os.geteuid() == 0 else [])):
            options.add_argument("--" + flag)
        self.browser = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        self.addCleanup(self.browser.quit)
        self.browser.get(url)

    def shows(self, element, text):
        wait_until(lambda: text in self.browser.execute_script(
            "return document.getElementById(arguments[0]).textContent", element))

    def follow(self, text):
        self.browser.execute_script(
            "[...document.links].find((link) => link.textContent === arguments[0]).click()", text)

    def submit(self, field, text):
        box = self.browser.find_element("id", field)
        box.clear()
        box.send_keys(text)
        box.find_element("xpath", "../button").click()

    def test_every_part_shows_users_text_as_text(self):
        server = Server(self, "--token", "secret")

        def cli(*words):
            return server.json("--token", "secret", *words)

        server.resp("secret").pipeline([["SET", f"k{i:03}", f'{{"n": {i}}}'] for i in range(60)])
        cli("fork", MARKUP)
        cli("-k", MARKUP, "put", "<b>key", MARKUP)
        cli("queue", "push", "<i>jobs", MARKUP, "--max-attempts", "1")
        cli("queue", "nack", cli("queue", "lease", "<i>jobs")[0]["lease"], "--reason", "<u>why")

        origin = f"127.0.0.1:{server.http_port}/"
        self.open(f"http://me:secret@{origin}")
        self.shows("keyspaces", f"└ {MARKUP}fork61")
        self.shows("keys", "k049")
        self.browser.find_element("id", "next").click()
        self.shows("keys", "k059")
        self.submit("text", 'SELECT sum(n) AS "<s>total"')
        self.shows("result", "<s>total1770")
        self.submit("text", "SELECT <p>")
        self.shows("result", "expected")
        self.follow(MARKUP)
        self.shows("keys", "<b>key" + MARKUP)
        self.submit("prefix", "none")
        self.shows("keys", "No keys.")
        self.follow("<i>jobs")
        self.shows("dead", MARKUP + "1<u>why")
        cli("queue", "push", "<i>jobs", "ready")
        self.shows("graphs", "Ready jobs1")

        self.assertEqual(self.browser.title, "Coppice")
        self.assertEqual(self.browser.find_elements("css selector", "img, b, i, u, s"), [])
        for url in self.browser.execute_script(
                "return performance.getEntriesByType('resource').map((entry) => entry.name)"):
            self.assertIn(origin, url)
        server.stop()
        self.shows("status", "No answer")

    def test_a_page_of_another_origin_reads_nothing(self):
        server, other = Server(self), Server(self)
        # Its health page, in a frame that has no policy, stands for any other site.
        self.open(f"http://127.0.0.1:{other.http_port}/healthz")
        self.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
        self.browser.refresh()
        fetch = """fetch(arguments[0], {headers: {'X-Coppice-Dashboard': '1'}})
                     .then((response) => response.status, () => 'blocked').then(arguments[1])"""
        self.assertEqual([self.browser.execute_async_script(fetch, f"http://127.0.0.1:{each.http_port}/api/keys")
                          for each in (other, server)], [200, "blocked"])

    @unittest.skipUnless("SCREENSHOT" in os.environ, "no picture is asked for")
    def test_picture(self):
        server = Server(self)
        server.cli("import", "/usr/share/ieee-data/oui.csv", "--key", "Assignment")
        for words in ("snapshot nightly", "fork migration", "-k migration snapshot step-1",
                      "keyspace create sessions", "queue push mail welcome:17 --max-attempts 1"):
            server.cli(*words.split())
        server.cli("queue", "nack", server.json("queue", "lease", "mail")[0]["lease"], "--reason", "mailbox full")
        self.open(f"http://127.0.0.1:{server.http_port}/#queue=mail&prefix=5885")
        self.submit("text", 'SELECT "Organization Name" AS vendor, count(*) AS blocks '
                            "GROUP BY vendor ORDER BY blocks DESC LIMIT 3")
        call = server.resp()
        call("SELECT", "sessions")
        for step in range(40):
            call.pipeline([["SET", f"{step}:{i}", "v"] for i in range(1000 + step * 371 % 1700)])
            server.cli("queue", "push", "thumbnails", "--lines", "-", input="job\n" * (step * 7 % 23 + 1))
            time.sleep(0.4)
        self.assertTrue(self.browser.save_screenshot(os.environ["SCREENSHOT"]))


if __name__ == "__main__":
    unittest.main()
