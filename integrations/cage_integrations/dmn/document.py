"""A DMN file's XML, with the line of each element. A DTD is refused, so no entity is ever expanded."""

import codecs
import re
from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler, feature_namespaces
from xml.sax.xmlreader import AttributesNSImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from cage_agents.errors import GateFileError, quote
from cage_agents.limits import MAX_FILE_DEPTH, MAX_FILE_VALUES
from cage_agents.policy.formats import PolicyRequest
from cage_agents.policy.tree import Origin
from cage_agents.spec.document import read_bytes

_MODEL = re.compile(r"https?://www\.omg\.org/spec/DMN/[0-9]{8}(/MODEL/?|/dmn[0-9]*\.xsd)?")
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
# Python's names. Its other codecs, such as unicode-escape, are not character sets.
_LEGACY = ("ascii", "iso8859", "cp", "mac-", "koi8", "shift_jis", "euc", "gb", "big5")


@dataclass(eq=False)
class Element:
    tag: str
    """The local name, if the element is in a DMN model namespace or in none. Otherwise empty."""
    attributes: dict[str, str]
    """By local name. One in a vendor's namespace starts with a colon."""
    file: str
    line: int
    children: list["Element"] = field(default_factory=list)
    chunks: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.chunks).strip()

    def get(self, attribute: str) -> str:
        return " ".join(self.attributes.get(attribute, "").split())

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def one(self, *tags: str) -> "Element | None":
        found = self.all(*tags)
        if len(found) > 1:
            raise found[1].origin().error(f"A <{self.tag}> has only one of these. Remove it.")
        return found[0] if found else None

    def holds_only(self, *tags: str) -> None:
        """A part that was passed over might have changed the answer."""
        for child in self.children:
            if child.tag not in (*tags, "", "description", "extensionElements"):
                raise child.origin().unsupported(f"it is not a supported part of a <{self.tag}>")
        if self.text:
            raise self.origin().error(f"It holds the loose text {quote(self.text)}. Put that in a <text>.")

    def origin(self, text: str | None = None) -> Origin:
        name = f" {self.get('name')}" if self.get("name") else ""
        return Origin(self.file, self.line, f"<{self.tag}>{name}" if text is None else text)


def read_definitions(request: PolicyRequest) -> Element:
    file = str(request.path(request.ref.file))
    parser = DefusedExpatParser(forbid_dtd=True)
    builder = _Builder(file, parser)
    parser.setFeature(feature_namespaces, True)
    parser.setContentHandler(builder)
    try:
        parser.feed(_decoded(request))
        parser.close()
    except DefusedXmlException:
        why = "It has a DOCTYPE. DMN needs none, and XML entities are never expanded. Remove it."
        raise GateFileError(why, file, parser.getLineNumber()) from None
    except SAXParseException as error:
        raise GateFileError(
            f"This is not valid XML: {error.getMessage()}.", file, error.getLineNumber()
        ) from None
    if (root := builder.top.one("definitions")) is None:
        raise GateFileError("This is not a DMN model: its root is not DMN's <definitions>.", file, 1)
    return root


def _decoded(request: PolicyRequest) -> str:
    name = request.ref.file
    data, origin = read_bytes(request.path(name)), Origin(str(request.path(name)), 1)
    declared = match[1].decode() if (match := _DECLARED.match(data)) else "utf-8"
    try:
        encoding = codecs.lookup(declared).name
        if encoding.startswith("utf"):
            return request.read(name)
        if not encoding.startswith(_LEGACY):
            raise LookupError
        request.texts[name] = data.decode(encoding)
    except (LookupError, UnicodeDecodeError):
        raise origin.error(
            f"It cannot be read as {quote(declared)}, as it declares. Save it as UTF-8."
        ) from None
    return request.texts[name]


class _Builder(ContentHandler):
    def __init__(self, file: str, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.top = Element("", {}, file, 1)
        self._open, self._parser, self._count = [self.top], parser, 0

    def startElementNS(self, name: tuple[str | None, str], qname: object, attrs: AttributesNSImpl) -> None:
        namespace, tag = name
        element = Element(
            tag if namespace is None or _MODEL.fullmatch(namespace) else "",
            {f":{key}" if space else key: value for (space, key), value in attrs.items()},
            self.top.file,
            self._parser.getLineNumber(),
        )
        self._count += 1
        if len(self._open) > MAX_FILE_DEPTH or self._count > MAX_FILE_VALUES:
            raise element.origin("").error(
                f"It is past the limit of {MAX_FILE_DEPTH} levels or {MAX_FILE_VALUES:,} elements."
            )
        self._open[-1].children.append(element)
        self._open.append(element)

    def endElementNS(self, name: tuple[str | None, str], qname: object) -> None:
        self._open.pop()

    def characters(self, content: str) -> None:
        self._open[-1].chunks.append(content)
