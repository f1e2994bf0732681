"""A hook for MkDocs. A block of code may name a file for the tests of the examples, which Markdown does not know."""

import re


def on_page_markdown(markdown, **_):
    return re.sub(
        r"^(```\w+) file=(\S+)$", r"`\2`:\n\n\1", markdown.replace("file=home/", "file="), flags=re.MULTILINE
    )
