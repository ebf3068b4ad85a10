"""Logins, refusals and the audit record."""

from pydantic import BaseModel, Field

from faultlocus.service.api.models.events import Submission
from faultlocus.service.archive.records import AuditRecord
from faultlocus.service.archive.tokens import Role


class Problem(BaseModel):
    """The body of every refusal."""

    detail: str


class Login(Submission):
    token: str = Field(min_length=1, max_length=1000, repr=False)


class Session(BaseModel):
    name: str
    role: Role
    login_required: bool
    demo: bool = Field(description="Whether the PMUs are simulated.")
    tile_url: str | None = Field(None, description="The base map of sites that have longitude and latitude.")
    tile_credit: str | None = None


class AuditPage(BaseModel):
    records: list[AuditRecord]
    next: str | None = Field(description="The `cursor` of the next, older page; null on the last.")
