"""A page of the manual as prose and blocks, each block with the output that stands under it."""

import re
from dataclasses import dataclass, field

_PICTURE = r"!\[([^\]\n]*)\]\(([^)\n]+\.png)\)\n"
_BLOCK = re.compile(
    rf"""
    ^```python\n(?P<code>.*?)^```\n
        (?:\n```text\n(?P<printed>.*?)^```\n)?
        (?P<pictures>(?:\n{_PICTURE})*)
    | ^<!--\ generated:\ (?P<generator>\w+)\ -->\n(?P<generated>.*?)^<!--\ end\ -->\n
    | ^<!--\ checked:\ (?P<checker>\w+)\ -->\n
    """,
    re.MULTILINE | re.DOTALL | re.VERBOSE,
)
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?")
_RULE = re.compile(r"([-=])\1{3,}")  # its length follows the widths of the numbers
_LAST_DIGIT_UNITS, _RELATIVE = 2, 1e-3  # by which versions of BLAS and scipy may move an output
_ROUNDING_ERROR = 1e-9  # numbers below it are 0 on one machine and not on another


@dataclass
class Picture:
    description: str  # the alternative text, which the author may rewrite
    path: str  # from the page's folder

    def __str__(self):
        return f"![{self.description}]({self.path})\n"


@dataclass
class Block:
    """Python code that is shown, or the name of a function in ``inserts``, with its output."""

    kind: str  # "python", "generated" or "checked"
    source: str
    line: int
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)

    def __str__(self):
        if self.kind == "checked":
            return f"<!-- checked: {self.source} -->\n"
        pictures, text = "".join(f"\n{p}" for p in self.pictures), self.text.strip("\n")
        if self.kind == "generated":
            body = f"\n{text}\n" if text else ""
            return f"<!-- generated: {self.source} -->\n{pictures}{body}\n<!-- end -->\n"
        printed = f"\n```text\n{text}\n```\n" if text else ""
        return f"```python\n{self.source}```\n{printed}{pictures}"


def parse(markdown):
    """The page as a list of strings and blocks, whose ``str`` give it back."""
    pieces, position = [], 0
    for found in _BLOCK.finditer(markdown):
        line = markdown.count("\n", 0, found.start()) + 1
        if found["checker"]:
            block = Block("checked", found["checker"], line)
        elif found["generator"]:
            block = Block("generated", found["generator"], line)
            block.text = re.sub(_PICTURE, "", found["generated"])
        else:
            block = Block("python", found["code"], line, found["printed"] or "")
        drawn = found["pictures"] or found["generated"] or ""
        block.pictures = [Picture(*pair) for pair in re.findall(_PICTURE, drawn)]
        pieces += [markdown[position : found.start()], block]
        position = found.end()
    return [*pieces, markdown[position:]]


def same_output(old, new):
    """Whether two outputs differ only in spacing and in the last digits of their numbers."""
    words = [_NUMBER.sub("0", _RULE.sub(r"\1", text)).split() for text in (old, new)]
    numbers = zip(_NUMBER.findall(old), _NUMBER.findall(new))
    return words[0] == words[1] and all(_same_number(*pair) for pair in numbers)


def _same_number(old, new):
    a, b = (float(text.replace(",", "")) for text in (old, new))
    if not re.search(r"\.\d|e", old + new):  # a count, or a label
        return a == b
    mantissa, _, exponent = old.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    allowed = max(_LAST_DIGIT_UNITS * last_digit * 1.001, _RELATIVE * abs(a), _ROUNDING_ERROR)
    return abs(a - b) <= allowed
