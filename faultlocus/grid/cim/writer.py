"""What the translations of all classes share: names, buses, phases and the list of commands."""

import re
from collections.abc import Iterable

from faultlocus.errors import InputError
from faultlocus.grid.cim.document import CimObject
from faultlocus.grid.equipment import Omission
from faultlocus.grid.opendss_script import Command, Commands

NODES = {"A": 1, "B": 2, "C": 3, "s1": 1, "s2": 2, "N": 0}
UNSAFE = re.compile(r'[\x00-\x1f"]')  # would end a quoted name
MAX_NAME_LENGTH = 200


def nodes_of(phases: str) -> list[int]:
    """OpenDSS's node numbers for a phase code such as `BCN`, `s12` or `Ns2`. The neutral is earthed."""
    return [NODES[phase] for phase in re.findall(r"s[12]|[ABCN]", phases.replace("s12", "s1s2"))]


def array(values: Iterable[object]) -> str:
    return f"[{' '.join(map(str, values))}]"


class Writer:
    def __init__(self, found: Commands, hertz: float, has_lengths: bool) -> None:
        self.found, self.hertz, self.has_lengths = found, hertz, has_lengths
        self.renamed: list[str] = []
        self.centre_tapped: set[CimObject] = set()  # the connectivity nodes of split-phase secondaries
        self.star_points: dict[CimObject, int] = {}  # the node number of each transformer's, if not solidly earthed
        self._names: dict[tuple[str, object], str] = {}
        self._taken: set[tuple[str, str]] = set()

    def command(self, text: str, source: CimObject | str) -> None:
        self.found.commands.append(Command(text, f"{self.found.path}: {source}", text.split(None, 1)[0]))

    def new(self, kind: str, source: CimObject, properties: str, suffix: str = "") -> str:
        """Defines an OpenDSS object under the source's name, and returns that with its class."""
        name = f"{kind}.{self.name(kind, source, suffix)}"
        in_service = source.flag("inService", source.flag("normallyInService", True))
        self.command(f'new "{name}" {properties}{"" if in_service else " enabled=no"}', source)
        for number, terminal in enumerate(source.parts("Terminal"), 1):
            if not terminal.flag("connected", True):
                is_branch = kind in ("line", "transformer", "reactor", "capacitor")
                self.command(f'open "{name}" {number}' if is_branch else f'edit "{name}" enabled=no', source)
        return name

    def is_defined(self, kind: str, source: CimObject, suffix: str = "") -> bool:
        return (kind, (source, suffix)) in self._names

    def name(self, kind: str, source: CimObject, suffix: str = "") -> str:
        """The source's own, unless OpenDSS cannot spell it or another object of that class has it."""
        if not self.is_defined(kind, source, suffix):
            wanted = source.name.lower() + suffix
            name = UNSAFE.sub("_", wanted.replace(".", "_") if kind == "bus" else wanted)[:MAX_NAME_LENGTH]
            if (kind, name) in self._taken:
                name = f"{name}_{len(self._taken)}"
            if name != wanted and kind in ("bus", "line"):
                self.renamed.append(f"{source} is {name!r}")
            self._taken.add((kind, name))
            self._names[kind, (source, suffix)] = name
        return self._names[kind, (source, suffix)]

    def bus(self, terminal: CimObject, nodes: Iterable[int] = ()) -> str:
        return '"' + ".".join([self.name("bus", terminal.link("ConnectivityNode")), *map(str, nodes)]) + '"'

    def leave_out(self, source: CimObject, reason: str) -> None:
        self.found.unused.append(Omission(f"{source.kind}.{source.name}", reason))

    def warn_once(self, warning: str) -> None:
        if warning not in self.found.warnings:
            self.found.warnings.append(warning)


def terminals(equipment: CimObject, count: int) -> list[CimObject]:
    if len(found := equipment.parts("Terminal")) != count:
        raise InputError(f"{equipment} has {len(found)} terminals and needs {count}")
    return found
