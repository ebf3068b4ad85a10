"""Millbrook, the invented feeder of the demo and the tests."""

from pathlib import Path

DEMO_SITE = Path(__file__).with_name("site.yaml")
DEMO_STUDY = Path(__file__).with_name("relays.yaml")
