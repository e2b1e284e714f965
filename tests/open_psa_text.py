"""Short ways to write Open-PSA XML."""

import jaxrare as jr


def number(value):
    return f'<float value="{value}"/>' if isinstance(value, int | float) else value


def element(tag, *children):
    return f"<{tag}>{''.join(map(number, children))}</{tag.split()[0]}>"


def refer(*names, tag="event"):
    return "".join(f'<{tag} name="{name}"/>' for name in names)


def define(kind, name, *children, more=""):
    return element(f'define-{kind} name="{name}" {more}', *children)


def events(**values):
    return "".join(define("basic-event", name, value) for name, value in values.items())


def tree(formula, *more):
    return define("fault-tree", "T", define("gate", "top", formula), *more)


def loaded_tree(folder, formula, *more, **values):
    (path := folder / "tree.xml").write_text(element("opsa-mef", tree(formula, events(**values), *more)))
    return jr.load(path)
