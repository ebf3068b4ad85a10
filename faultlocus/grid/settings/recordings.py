"""What settles a recording that is ambiguous."""

from faultlocus.grid.settings.section import Section


class RecordingSettings(Section):
    pass
