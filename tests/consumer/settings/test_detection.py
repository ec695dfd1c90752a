import pytest
from pydantic import ValidationError

from consumer.settings.detection import AlertSettings, DetectorSettings


@pytest.mark.parametrize("threshold", [0, -1, True, "high", float("inf"), float("nan"), None, 10**400])
def test_a_wrong_threshold_says_what_is_right(threshold):
    with pytest.raises(ValidationError, match="a number above 0, or auto"):
        AlertSettings(threshold=threshold)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["10.1.2.3/8", "172.016.112.020"], ("10.0.0.0/8", "172.16.112.20/32")),
        (["FD00:0::/8", "::ffff:10.0.0.0/104"], ("fd00::/8", "10.0.0.0/8")),
        ("10.0.0.1, ::1", ("10.0.0.1/32", "::1/128")),
    ],
)
def test_ignored_addresses_are_spelled_as_nodes_are(given, expected):
    settings = AlertSettings(ignore=given)
    assert settings.ignore == expected
    assert AlertSettings.model_validate(settings.model_dump()) == settings


@pytest.mark.parametrize("entry", ["scanner", "10.0.0.0/33", "10.0.0", "", 7])
def test_a_wrong_entry_is_named(entry):
    with pytest.raises(ValidationError, match=f"'{entry}' is not an address or a prefix"):
        AlertSettings(ignore=[entry])


def test_paper_scoring_has_the_papers_sketch_unless_told_otherwise():
    assert DetectorSettings(scoring="paper").cols == 3000
    assert DetectorSettings(scoring="paper", cols=16_384).cols == DetectorSettings().cols == 16_384
