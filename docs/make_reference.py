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
HEADER = "| Argument | Meaning |\n|---|---|\n"
INTERNAL = "collapsed", "parts"
NOTICE = "<!-- Made by `make generated`. Edit the code's help texts and docstrings. -->\n"


def row(action):
    value = action.metavar or " / ".join(map(str, action.choices or ()))
    value = " ".join(value) if isinstance(value, tuple) else value + " …" * (action.nargs == "+")
    return f"| `{' '.join([', '.join(action.option_strings), value]).strip()}` | {action.help} |\n"


def leaves(parser):
    """The parser of each command."""
    nested = [own for own in parser._actions if isinstance(own, argparse._SubParsersAction)]
    return (
        [own for child in nested[0].choices.values() for own in leaves(child)]
        if nested
        else [parser]
    )


def commands():
    """Each command's own arguments, and then once those that several have."""
    parsers = [*leaves(ngf_command.build_parser()), app.build_parser()]
    listed = {own: [action for action in own._actions if action.dest != "help"] for own in parsers}
    owners = {}
    for parser, actions in listed.items():
        for action in actions:
            if action.option_strings and not action.required:
                owners.setdefault(row(action), []).append(f"`{parser.prog}`")
    shared, text = {}, "# Commands\n"
    for line, names in owners.items():
        if len(names) > 1:
            shared.setdefault(", ".join(names), []).append(line)
    for parser, actions in listed.items():
        rows = [row(own) for own in actions if len(owners.get(row(own), ())) < 2]
        more = " It also takes [shared options](#shared-options)." * (len(rows) < len(actions))
        text += f"\n## `{parser.prog}`\n\n{parser.description}{more}\n"
        text += f"\n{HEADER}{''.join(rows)}" * bool(rows)
    text += "\n## Shared options\n"
    return text + "".join(
        f"\nOf {names}:\n\n{HEADER}{''.join(rows)}" for names, rows in shared.items()
    )


def prose(item):
    """A docstring in NumPy's style, as Markdown."""
    parts = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", (inspect.getdoc(item) or "").replace("``", "`"), flags=re.M
    )
    text = parts[0].strip()
    for title, body in zip(parts[1::2], parts[2::2], strict=True):
        if title == "Examples":
            text += f"\n\n```pycon\n{body.strip()}\n```"
            continue
        if title == "Notes":
            text += f"\n\n{body.strip()}"
            continue
        text += f"\n\n{title}:\n"
        for head, rest in re.findall(r"^(\S.*)((?:\n +.*)*)", body, re.M):
            name, _, kind = head.partition(" : ")
            start = f"`{name}`" + f" ({kind})" * bool(kind) + ":" * bool(rest)
            if title == "References":
                start = head
            text += "\n" + " ".join(["-", start, *rest.split()])
    return text


def call(name, item):
    """Its name and arguments, without their types."""
    signature = inspect.signature(item)
    bare = [
        own.replace(annotation=own.empty)
        for own in signature.parameters.values()
        if own.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def entry(package, name):
    item = getattr(package, name)
    if not inspect.isclass(item):
        return f"\n### `{name}`\n\n`{call(name, item)}`\n\n{prose(item)}\n"
    text = f"\n### `{name}`\n\n{prose(item)}\n"
    for own, method in inspect.getmembers(item, inspect.isfunction):
        is_ours = method.__module__.startswith(ngf.__name__)
        if is_ours and method.__doc__ and own[0] != "_" and own not in INTERNAL:
            text += f"\n#### `{call(f'{name}.{own}', method)}`\n\n{prose(method)}\n"
    return text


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
            "\n\n## `neurograph_frames`\n",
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
