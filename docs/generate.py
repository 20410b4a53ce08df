"""A MkDocs hook that makes the reference from docstrings and commands, and mends links."""

import re
import subprocess
import sys
from pathlib import Path

from mkdocs.structure.files import File

import structtest as st

ROOT = Path(__file__).parent.parent
SECTIONS = {
    "From raw data": ("genomics", "factorial", "wavelets", "regions", "regression"),
    "Masking": ("engines", "masking", "scores", "explore"),
    "Other procedures": ("baselines", "methods"),
    "Structures": ("structures",),
    "Results and p-values": ("core", "reporting"),
    "Files": ("io",),
    "Simulation": ("studies",),
}
STYLE = """
.md-grid { max-width: 76rem; }  /* for 100 columns of code */
details.see-also p { white-space: pre-line; }  /* a line for each entry */
"""


def python_reference() -> str:
    section_of = {folder: title for title, folders in SECTIONS.items() for folder in folders}
    entries = {title: [f"## {title}"] for title in SECTIONS}
    for name in st.__all__:
        module = getattr(st, name).__module__
        folder = module.removeprefix("structtest.").split(".")[0]
        entries[section_of[folder]].append(f"::: {module}.{name}")
    start = (
        "# Python\n\nThe examples assume `import structtest as st`, `import numpy as np`, "
        "`import pandas as pd` and `from pathlib import Path`."
    )
    return "\n\n".join([start, *(line for lines in entries.values() for line in lines)])


def command_reference() -> str:
    command = ["typer", "structtest.cli.app", "utils", "docs", "--name=structtest"]
    text = subprocess.check_output([sys.executable, "-m", *command, "--title=Commands"], text=True)
    return re.sub(r"^structtest .*", r"    \g<0>", text.replace("\b", ""), flags=re.MULTILINE)


def on_files(files, config):
    pages = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
    pages |= {name: name for name in ("LICENSE", "CITATION.cff")}
    texts = {name: (ROOT / source).read_text("utf-8") for name, source in pages.items()}
    texts |= {"python.md": python_reference(), "commands.md": command_reference()}
    texts["site.css"] = STYLE
    for name, text in texts.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown, page, **_):
    is_example = page.file.src_uri.startswith("examples/")
    return mend_example(markdown) if is_example else mend_links(markdown)


def mend_example(markdown: str) -> str:
    # The gallery's own HTML supposes that each page has a folder to itself.
    markdown = markdown.replace('="../images/', '="images/')
    # What a script prints is no shell code.
    return markdown.replace("{.shell .mkd-glr-script-out", "{.text .mkd-glr-script-out")


def mend_links(markdown: str) -> str:
    """Turn links that were written for the repository into links between the site's pages."""
    markdown = re.sub(r"\]\((docs/|\.\./)", "](", markdown)
    markdown = re.sub(r"\]\(examples/?(README\.md)?\)", "](examples/index.md)", markdown)
    markdown = re.sub(r"\]\((examples/\w+)\.py\)", r"](\1.md)", markdown)
    return markdown.replace("(CONTRIBUTING.", "(contributing.")
