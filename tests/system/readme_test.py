"""The README's tour, and the links between the docs."""

import re
import unittest

from support import BUILD, ENVIRONMENT, ROOT, Server, TestCase, run


class Docs(TestCase):
    def test_the_tour_prints_what_it_shows(self):
        directory = self.directory()
        server = Server(self, "--data-dir", directory / "data")
        env = {"COPPICE_ADDRESS": server.address, "PATH": f"{BUILD}/bin:{ENVIRONMENT['PATH']}"}
        tour = re.search(r"(?s)```console(.*?)```", (ROOT / "README.md").read_text())[1]
        steps = [step.partition("\n") for step in tour.split("\n$ ")[1:]]
        self.assertGreater(sum(bool(shown.strip()) for _, _, shown in steps), 2)
        for command, _, shown in steps:
            printed = run("bash", "-o", "pipefail", "-c", command, env=env, cwd=directory)
            if shown.strip():
                self.assertEqual(printed.split(), shown.split(), command)

    def test_every_link_leads_somewhere(self):
        for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
            for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
                self.assertTrue((page.parent / target).exists(), f"{page}: {target}")


if __name__ == "__main__":
    unittest.main()
