"""The papers' studies, repeated with OpenDSS as the truth. The tests assert their results."""
