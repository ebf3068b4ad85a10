"""When a disturbance is reported."""

from pydantic import Field

from faultlocus.grid.settings.section import Section

LONGEST_WINDOW_S = 5.0


class DetectionSettings(Section):
    min_fault_current_a: float = Field(5, gt=0, description="A smaller change of current is never called a fault.")
    min_voltage_step_percent: float = Field(
        0.3, gt=0, le=50, description="A smaller change of voltage starts no event. A tap step is about 0.6."
    )
    noise_multiple: float = Field(
        8, ge=4, le=1000, description="A change starts an event at this many times the channel's median change."
    )
    overcurrent_a: float | None = Field(
        None, gt=0, description="I_set, for the sum of one phase's measured currents. Default: 1.4 times normal."
    )
    park_haar_rise_percent: float | None = Field(
        None, gt=0, description="The rise of the currents' Park vector to pick up. Default: learnt, 30 at least."
    )
    ordinary_steps_per_hour: int = Field(
        6, ge=1, le=1000, description="A load step is not reported once the last hour had this many as large."
    )
    window_s: float = Field(
        1, ge=0.2, le=LONGEST_WINDOW_S, description="How long a lasting fault is followed before its final answer."
    )
    reclose_s: float = Field(60, ge=0, le=600, description="The longest dead time within a reclose sequence.")
