"""Prints a reference page, made from the code. `make generated` saves both.

python docs/make_reference.py commands|api
"""

import argparse
import inspect
import re
import sys

import neurograph_frames as ngf
from neurograph_frames import interfaces, workflows
from neurograph_frames.cli import app
from neurograph_frames.cli import ngf as ngf_command

PUBLIC = sorted(set(ngf.__all__) - {"__version__"}, key=str.lower)
NOTICE = "<!-- Made by `make generated`. Edit the code's help texts and docstrings. -->\n"


def command(parser, shared=()):
    """A parser's table, then its subcommands'. Options in ``shared`` were listed before."""
    nested = [
        action for action in parser._actions if isinstance(action, argparse._SubParsersAction)
    ]
    if nested:
        return "".join(command(child) for child in nested[0].choices.values())
    rows = ""
    for action in parser._actions:
        if action.dest != "help" and (action.dest, action.help) not in shared:
            value = action.metavar or " / ".join(map(str, action.choices or ()))
            value = (
                " ".join(value)
                if isinstance(value, tuple)
                else value + " …" * (action.nargs == "+")
            )
            rows += (
                f"| `{' '.join([', '.join(action.option_strings), value]).strip()}` |"
                f" {action.help} |\n"
            )
    more = (
        " It also takes the design, decomposition, signal and resource options of `ngf analyze`."
        * bool(shared)
    )
    return f"\n## `{parser.prog}`\n\n{parser.description}{more}\n\n" + (
        f"| Argument | Meaning |\n|---|---|\n{rows}" if rows else ""
    )


def commands():
    parser = ngf_command.build_parser()
    analyze = parser._actions[-1].choices["analyze"]
    return (
        "# Commands\n"
        + command(parser)
        + command(app.build_parser(), {(a.dest, a.help) for a in analyze._actions})
    )


def prose(item):
    return re.sub(r"``", "`", inspect.getdoc(item) or "")


def entry(package, name):
    """mkdocstrings puts the docstring in its place."""
    return f"\n::: {package.__name__}.{name}\n"


def interface(name):
    kind = getattr(interfaces, name)
    inputs, outputs = (
        ", ".join(f"`{trait}`" for trait in sorted(spec().copyable_trait_names()))
        for spec in (kind.input_spec, kind.output_spec)
    )
    return f"\n### `{name}`\n\n{prose(kind)}\n\n- Inputs: {inputs}\n- Outputs: {outputs}\n"


def api():
    return "".join(
        [
            "# Python API\n\nWhat is listed here stays supported. Anything else may change."
            " In the repository this page only lists the names: `make docs` builds it in"
            " full, and `help(ngf.analyze)` shows one entry.\n\n##"
            " `neurograph_frames`\n",
            *(entry(ngf, name) for name in PUBLIC),
            "\n## `neurograph_frames.interfaces`\n\nInputs that are named like a setting are that"
            " setting.\n",
            *map(interface, interfaces.__all__),
            "\n## `neurograph_frames.workflows`\n",
            *(entry(workflows, name) for name in workflows.__all__),
        ]
    )


if __name__ == "__main__":
    print(NOTICE + {"commands": commands, "api": api}[sys.argv[1]](), end="")
