"""Run benchmarks, and write each result between its marks in the docs.

python -m benchmarks [NAME ...]
"""

import argparse
import re
from importlib import import_module
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
# A name is a function of that module, which returns Markdown.
BENCHMARKS = {
    "track3": ("trees", "reference/performance.md"),
    "sndlib": ("trees", "reference/performance.md"),
    "flooding": ("flooding", "reference/performance.md"),
    "million": ("scale", "reference/performance.md"),
    "two_at_once": ("scale", "reference/performance.md"),
    "serving": ("serving", "reference/performance.md"),
    "startup": ("startup", "reference/performance.md"),
    "reading": ("reading", "reference/formats.md"),
    "growth": ("reading", "reference/formats.md"),
    "sweeping": ("sweeping", "guides/sweep.md"),
    "sizing": ("sizing", "guides/sizing.md"),
    "overload": ("sizing", "guides/sizing.md"),
    "disk": ("sizing", "guides/sizing.md"),
    "counts": ("counts", "reference/protocols.md"),
    "savings": ("counts", "reference/protocols.md"),
    "heuristic": ("heuristic", "reference/protocols.md"),
    "growths": ("heuristic", "reference/protocols.md"),
    "slack": ("heuristic", "reference/protocols.md"),
    "locality": ("heuristic", "reference/protocols.md"),
    "directed": ("directed", "reference/protocols.md"),
    "repair": ("groups", "guides/groups.md"),
    "storage": ("groups", "guides/groups.md"),
    "admission": ("groups", "guides/bandwidth.md"),
    "shortage": ("shortage", "guides/bandwidth.md"),
    "protection": ("groups", "guides/protection.md"),
    "console": ("console", "guides/console.md"),  # Needs Chromium.
    "failures": ("timelines", "reference/strategies.md"),
    "node_failures": ("timelines", "reference/strategies.md"),
    "scaling": ("timelines", "reference/strategies.md"),
    "planner": ("timelines", "reference/strategies.md"),
    "churn": ("timelines", "reference/strategies.md"),
    "grid": ("timelines", "reference/strategies.md"),
    "switches": ("switches", "guides/controller.md"),  # Needs root and Open vSwitch.
    "rush": ("rush", "guides/controller.md"),  # Likewise.
    "routers": ("routers", "guides/routers.md"),  # Needs root, User-mode Linux, smcroute and FRR.
    "watchers": ("route_watchers", "guides/routers.md"),
}


def write_between_marks(page, name, text):
    marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, found = marks.subn(
        lambda mark: f"{mark[1]}{text.strip()}\n{mark[2]}", page.read_text()
    )
    if not found:
        raise SystemExit(f"{page} has no mark <!-- {name} -->")
    page.write_text(content)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for name in names:
        module, page = BENCHMARKS[name]
        text = getattr(import_module(f"benchmarks.{module}"), name)()
        print(f"## {name}\n\n{text}\n", flush=True)
        write_between_marks(DOCS / page, name, text)


if __name__ == "__main__":
    main()
