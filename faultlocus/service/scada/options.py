"""Which SCADA protocols are served, and to whom. Light to import."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScadaOptions:
    dnp3_port: int | None = None
    iec104_port: int | None = None
    masters: tuple[str, ...] = ()  # addresses or networks that may connect; with none, only loopback is served
    dnp3_address: int = 10
    common_address: int = 1

    @property
    def is_on(self) -> bool:
        return self.dnp3_port is not None or self.iec104_port is not None
