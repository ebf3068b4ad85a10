"""The objects of a CIM RDF/XML file, and the references between them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from faultlocus.errors import InputError
from faultlocus.protocols.text import decode_text

MAX_BYTES = 150_000_000  # the 8500-node feeder has 36 MB
MAX_DEPTH = 8  # a value stands at 3
RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


@dataclass(eq=False)
class CimObject:
    """Attributes go by their own name, without the class that declares it, since versions of the CIM move them."""

    kind: str
    id: str
    values: dict[str, str] = field(default_factory=dict)  # an enumeration's is the part after its last dot
    links: dict[str, "CimObject"] = field(default_factory=dict)
    referrers: list["CimObject"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.values.get("name") or self.id

    def __str__(self) -> str:
        return f"{self.kind} {self.name[:60]!r}"

    def number(self, key: str, default: float | None = None) -> float:
        if not self.values.get(key):
            if default is None:
                raise InputError(f"{self} has no `{key}`")
            return default
        try:
            if math.isfinite(value := float(self.values[key])):
                return value
        except ValueError:
            pass
        raise InputError(f"{self}: `{key}` is {self.values[key][:40]!r}, which is not a number")

    def positive(self, key: str) -> float:
        if (value := self.number(key)) <= 0:
            raise InputError(f"{self}: `{key}` must be above 0")
        return value

    def flag(self, key: str, default: bool = False) -> bool:
        return self.values[key].lower() in ("true", "1") if key in self.values else default

    def link(self, key: str) -> "CimObject":
        if key not in self.links:
            raise InputError(f"{self} has no `{key}` in this file")
        return self.links[key]

    def parts(self, kind: str, order: str = "sequenceNumber") -> list["CimObject"]:
        """The objects of this class that refer to this one."""
        return sorted((each for each in self.referrers if each.kind == kind), key=lambda each: each.number(order, 0))

    def datasheet(self, kind: str) -> "CimObject | None":
        """Its catalogue entry of this class, which older files reach through an `Asset`."""
        holders = [self, *self.parts("Asset")]
        return next((each for holder in holders for each in holder.links.values() if each.kind == kind), None)


def read_objects(path: Path) -> dict[str, list[CimObject]]:
    """By class, each in the order of the file."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes")
    collector = _Collector()
    parser = DefusedXMLParser(target=collector, forbid_dtd=True)
    try:
        parser.feed(decode_text(path.read_bytes()).lstrip())
        parser.close()
    except DefusedXmlException:
        raise InputError("it declares a document type or entities, which CIM does not use and we refuse") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"not well-formed XML: {error}") from None
    for holder, key, target_id in collector.references:
        if target := collector.objects.get(target_id):
            holder.links.setdefault(key, target)
            target.referrers.append(holder)
        else:
            holder.values.setdefault(key, target_id.rpartition(".")[2])
    by_kind = defaultdict(list)
    for each in collector.objects.values():
        by_kind[each.kind].append(each)
    return by_kind


class _Collector:
    """Takes the parser's events, so that no tree is built."""

    def __init__(self) -> None:
        self.objects: dict[str, CimObject] = {}
        self.references: list[tuple[CimObject, str, str]] = []
        self._depth, self._text, self._object = 0, list[str](), CimObject("", "")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._text.clear()
        if self._depth == 2:
            written = attributes.get(f"{RDF}ID") or attributes.get(f"{RDF}about") or f"unnamed-{len(self.objects)}"
            self._object = self.objects.setdefault(key := _identifier(written), CimObject(_own_name(tag), key))
        elif self._depth == 3 and (resource := attributes.get(f"{RDF}resource")):
            self.references.append((self._object, _own_name(tag), _identifier(resource)))
        elif self._depth > MAX_DEPTH:
            raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        if self._depth == 3 and (text := "".join(self._text).strip()):
            self._object.values.setdefault(_own_name(tag), text)  # OpenDSS writes `b0ch` twice, and 0 the second time
        self._depth -= 1

    def close(self) -> None:
        """The parser asks for it."""


@cache
def _own_name(tag: str) -> str:
    return tag.rpartition("}")[2].rpartition(".")[2]


def _identifier(written: str) -> str:
    return written.rpartition("#")[2].removeprefix("urn:uuid:").lstrip("_")
