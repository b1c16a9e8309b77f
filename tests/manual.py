"""Runs the Python examples of one page of the manual in order, with nothing but the package."""

import re
import sys
from pathlib import Path


def run_examples(page):
    examples = re.findall(r"^```python\n(.*?)^```", Path(page).read_text("utf-8"), re.M | re.S)
    assert examples, f"{page} has no examples"
    names = {"__name__": "__main__"}
    for number, example in enumerate(examples, 1):
        exec(compile(example, f"{page}, example {number}", "exec"), names)
    return names


if __name__ == "__main__":
    run_examples(sys.argv[1])
