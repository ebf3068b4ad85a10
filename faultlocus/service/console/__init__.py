"""What people see: the operator's console, the plain words of an answer and the printable report."""

from pathlib import Path

STATIC_FOLDER = Path(__file__).with_name("static")
