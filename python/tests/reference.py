"""Makes docs/python-reference.md from the package's docstrings. Run this file to write it."""

import ast
import itertools
import textwrap
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "ocdl"
PAGE = PACKAGE.parents[1] / "docs/python-reference.md"
ORDER = ["train", "load", "Model", "Page", "Codes", "Evaluation", "Score", "Progress"]
HEAD = """# Python reference

This page lists all that the package `ocdl` offers, and is made from its docstrings.
[Python](python.md) shows how the parts work together, and
[Coming from SPORCO](sporco.md) covers `ocdl.sporco`.
"""


def prose(docstring):
    """Its sections, such as `Args:`, become lists."""
    parts = []
    for paragraph in docstring.split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if title not in ("Args:", "Raises:"):
            parts.append(paragraph)
            continue
        lines = []
        for line in textwrap.dedent(rest).splitlines():
            name, _, text = line.partition(": ")
            lines.append(f"  {line.strip()}" if line.startswith(" ") else f"- `{name}`: {text}")
        parts += ["Arguments:" if title == "Args:" else title, "\n".join(lines)]
    return "\n\n".join(parts)


def function(node, name, level):
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix(", ")
    call = f"{name}({arguments}) -> {ast.unparse(node.returns)}"
    call = textwrap.fill(call, 100, subsequent_indent="    ").replace("> Floats", "> numpy.ndarray")
    return [f"{level} `{name}`", f"```python\n{call}\n```", prose(ast.get_docstring(node))]


def members(node):
    """A table of attributes, followed by the methods."""
    rows, methods = [], []
    for member, following in itertools.pairwise([*node.body, None]):
        if isinstance(member, ast.AnnAssign):
            assert isinstance(following, ast.Expr), f"{member.target.id} has no docstring"
            rows.append((member.target.id, following.value.value))
        elif not isinstance(member, ast.FunctionDef) or member.name.startswith("_"):
            continue
        elif member.decorator_list:
            rows.append((member.name, ast.get_docstring(member)))
        else:
            methods += function(member, f"{node.name}.{member.name}", "###")
    table = [f"| `{name}` | {' '.join(text.split())} |" for name, text in rows]
    return ["\n".join(["| attribute | meaning |", "| --- | --- |", *table]), *methods]


def page():
    nodes = (node for file in PACKAGE.glob("_*.py") for node in ast.parse(file.read_text()).body)
    named = {node.name: node for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    parts = [HEAD.strip()]
    for name in ORDER:
        node = named[name]
        if isinstance(node, ast.FunctionDef):
            parts += function(node, f"ocdl.{name}", "##")
        else:
            parts += [f"## `ocdl.{name}`", prose(ast.get_docstring(node)), *members(node)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
