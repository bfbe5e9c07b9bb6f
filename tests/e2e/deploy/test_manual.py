"""What is made from the option tables: man pages, completion, and the two committed documents."""

import os
import pty
import re
import subprocess

from harness import AGENT, BUILD, CACHEPRINT, ROOT, Case, cacheprint, debian, main, run, wait_for

PAGES = BUILD / "pages"

# What is typed, and the command that then runs.
TYPED = {
    "cacheprint cur\t": "curve",
    "cacheprint help parti\t": "help partition",
    "cacheprint curve --as-d\t": "curve --as-deployed",
    "cacheprint curve acc\t": "curve access.log",
    "cacheprint curve --server-model va\t": "curve --server-model varnish",
    "cacheprint curve --server-model=va\t": "curve --server-model=varnish",
    "cacheprint curve --pop acc\t": "curve --pop acc",
    "cacheprint collect --as-d\t": "collect --as-d",
    "cacheprint collect -c acc\t": "collect -c access.log",
    "cacheprint-agent --from-s\t": "--from-start",
    "cacheprint-agent --class-by up\t": "--class-by upstream",
    "cacheprint-agent -i acc\t": "-i access.log",
}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text))


class Manual(Case):
    @classmethod
    def setUpClass(cls):
        names = re.findall(r"^  (\w+) ", cacheprint("--help").stdout, re.M)
        programs = {f"cacheprint {name}": (CACHEPRINT, name) for name in names}
        cls.flags = {}
        for title, words in {**programs, "cacheprint-agent": (AGENT,)}.items():
            listed = re.findall(r"^  (?:-\w, )?(--\S+)", run(*words, "--help").stdout, re.M)
            cls.flags[title] = set(listed)

    def install(self):
        run("cmake", "--install", BUILD, "--prefix", self.dir / "prefix")
        return self.dir / "prefix" / "share"

    def test_the_committed_documents_are_fresh(self):
        for name in "reference.md", "openapi.yaml":
            if (ROOT / "docs" / name).read_text() != (PAGES / name).read_text():
                self.fail(f"docs/{name} is stale. Run: make docs")

    def test_the_reference_has_every_command_and_flag_and_no_broken_link(self):
        text = (PAGES / "reference.md").read_text()
        titles = re.findall(r"^#+ (.*)", text, re.M)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
        self.assertEqual(len(set(anchors)), len(anchors))
        self.assertLessEqual(set(re.findall(r"\]\(#(.*?)\)", text)), set(anchors))
        sections = dict(zip(titles, re.split(r"^#+ .*", text, flags=re.M)[1:]))

        def rows(title):
            return set(re.findall(r"^\| (?:`-\w`, )?`(--[\w-]+)", sections[title], re.M))

        self.assertIn("--sizes", self.flags["cacheprint curve"])
        for title, flags in self.flags.items():
            found = rows(title)
            for group, note in re.findall(r"\[(.*?)\]\(#.*?\)(?: \((.*?)\))?", sections[title]):
                named = flags_in(note)
                found |= named if note.startswith("`") else rows(group) - named
            self.assertEqual(found, flags, title)

    def test_each_installed_man_page_is_sound_and_has_every_flag(self):
        mandoc, pages = debian.program("mandoc"), self.install() / "man" / "man1"
        for title, flags in {**self.flags, "cacheprint": set()}.items():
            page = pages / f"{title.replace(' ', '-')}.1"
            said = subprocess.run([mandoc, "-Tlint", "-Wwarning", page], capture_output=True)
            self.assertEqual([m for m in said.stdout.splitlines() if b"date" not in m], [])
            shown = re.sub(".\b", "", run(mandoc, "-Tascii", page).stdout)
            self.assertLessEqual(flags, flags_in(shown), title)
        programs = {path.name for path in (self.dir / "prefix" / "bin").iterdir()}
        self.assertEqual(programs, {"cacheprint", "cacheprint-agent"})

    def assert_completes(self, shell, setup):
        """Types at the shell, in which both programs only note their arguments."""
        self.write("access.log", "")
        noted = self.write("noted", "")
        for name in "cacheprint", "cacheprint-agent":
            setup += f'; {name}() {{ echo "$*" >>noted; }}'
        keyboard, terminal = pty.openpty()
        self.addCleanup(os.close, keyboard)
        where = {"PATH": os.environ["PATH"], "HOME": str(self.dir), "TERM": "vt100"}
        ends = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
        process = subprocess.Popen(shell, cwd=self.dir, env=where, start_new_session=True, **ends)
        os.close(terminal)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        os.set_blocking(keyboard, False)

        def has_run(count):
            try:
                os.read(keyboard, 1 << 16)
            except BlockingIOError:
                pass
            return noted.read_text().count("\n") == count

        for count, line in enumerate([f"{setup}; cacheprint ready", *TYPED], 1):
            os.write(keyboard, f"{line}\n".encode())
            wait_for(lambda: has_run(count), repr(line))
        self.assertEqual(noted.read_text().splitlines()[1:], list(TYPED.values()))

    def test_bash_completes(self):
        files = (self.install() / "bash-completion" / "completions").iterdir()
        self.assert_completes(["bash", "--norc", "-i"], "; ".join(f". {path}" for path in files))

    def test_zsh_completes(self):
        zsh, functions = debian.program("zsh"), self.install() / "zsh" / "site-functions"
        setup = f"fpath=({functions} $fpath); autoload compinit; compinit -u -D"
        self.assert_completes([zsh, "-f", "-i"], setup)


if __name__ == "__main__":
    main()
