"""What is known of a network's switches, taps and capacitors, beyond its model on file."""

from pydantic import BaseModel, ConfigDict, Field


class NetworkState(BaseModel):
    """Keys are element names. Switches left out are as in the model; taps and capacitors are estimated."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    switches: dict[str, bool] = Field(default_factory=dict, description="True where closed.")
    taps: dict[str, int] = Field(default_factory=dict, description="Steps from neutral, by transformer.")
    capacitors: dict[str, bool] = Field(default_factory=dict, description="True where switched in.")
