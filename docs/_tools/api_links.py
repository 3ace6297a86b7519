"""A Sphinx extension: in a Markdown page, inline code that names a public object links to it."""

import re

from docutils import nodes

# Where a bare name, such as ``predict`` or ``TypeII``, is looked for, in this order.
_OWNERS = ("", "CensoredResults.", "CensoredModel.", "graphics.", "schemes.", "reliability.")
_CALL = re.compile(r"(?:smc\.|results\.|model\.)?([A-Za-z_][\w.]*)(?:\(.*\))?")


def link_literals(app, doctree, page):
    if app.env.doc2path(page).suffix != ".md":
        return
    objects = app.env.domains["py"].objects
    for literal in list(doctree.findall(nodes.literal)):
        found = _CALL.fullmatch(literal.astext())
        if not found or isinstance(literal.parent, nodes.reference | nodes.title):
            continue
        names = (f"smcensored.{owner}{found[1]}" for owner in _OWNERS)
        if target := next((objects[name] for name in names if name in objects), None):
            address = f"{app.builder.get_relative_uri(page, target.docname)}#{target.node_id}"
            link = nodes.reference("", "", internal=True, refuri=address)
            literal.replace_self(link)
            link += literal


def setup(app):
    app.connect("doctree-resolved", link_literals)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
