import re

from tests.manual import DOCS, check_console_examples
from treecast.formats import FORMATS


def test_the_examples_run():
    check_console_examples("reference/formats.md")
    (code,) = re.findall(
        r"```python\n(.*?)```", (DOCS / "reference/formats.md").read_text(), re.DOTALL
    )
    exec(code, {})


def test_every_format_is_listed():
    assert set(FORMATS) <= set(
        re.findall(r"`([\w-]+)`", (DOCS / "reference/formats.md").read_text())
    )
