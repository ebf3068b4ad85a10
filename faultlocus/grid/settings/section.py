"""What all sections of a site file share."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    # Bus and station names are often bare numbers in YAML.
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)
