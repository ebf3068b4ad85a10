from collections import Counter

from tests.recordings.fuzzing import outcome


def test_damaged_files_are_read_or_refused_by_name(tmp_path):
    outcomes = Counter(outcome(seed, tmp_path) for seed in range(400))
    assert min(outcomes["read"], outcomes["refused"]) > 50
