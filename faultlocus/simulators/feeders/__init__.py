"""Invented feeders for tests and benchmarks, each with a site file. Each model's first lines describe it."""

from pathlib import Path

from faultlocus.simulators.millbrook import DEMO_SITE

RURAL_SITE = Path(__file__).with_name("rural.yaml")
URBAN_SITE = Path(__file__).with_name("urban.yaml")
RESONANT_SITE = Path(__file__).with_name("resonant.yaml")
DELTA_SITE = Path(__file__).with_name("delta.yaml")
SITES = {
    "millbrook": DEMO_SITE,
    "rural": RURAL_SITE,
    "urban": URBAN_SITE,
    "resonant": RESONANT_SITE,
    "delta": DELTA_SITE,
}
