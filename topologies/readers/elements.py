"""XML as a small tree with line numbers, in lower case and without namespaces."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.limits import RecordCounter, check_nesting


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def below(self, tag: str) -> Iterator["Element"]:
        """The outermost elements with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            else:
                yield from child.below(tag)

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name}")
        return self.attributes[name]

    def text_of(self, tag: str) -> str:
        for child in self.below(tag):
            return child.text
        raise InputError(f"<{self.tag}> has no <{tag}>")


def parse_xml(text: str, draft: Draft) -> Element:
    """The root element. Entities are refused: they can expand without bound, or read files."""
    parser = expat.ParserCreate()
    counter = RecordCounter()
    body = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))
    stack: list[tuple[Element, list[str]]] = [(Element("", {}, 0), [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        draft.where = line = parser.CurrentLineNumber + skipped_lines
        check_nesting(len(stack))
        lowered = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2].lower(), lowered, line)
        counter.count(element.tag)
        stack[-1][0].children.append(element)
        stack.append((element, []))

    def end(_tag: str) -> None:
        element, pieces = stack.pop()
        element.text = "".join(pieces).strip()

    def doctype(_name: str, _system: str | None, _public: str | None, declares: bool) -> None:
        if declares:
            draft.where = parser.CurrentLineNumber + skipped_lines
            raise InputError("XML entities are not read; remove the DOCTYPE that declares them")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda piece: stack[-1][1].append(piece)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        draft.where = error.lineno + skipped_lines
        raise InputError(f"not valid XML: {expat.ErrorString(error.code)}") from None
    draft.where = 0
    return stack[0][0].children[0]
