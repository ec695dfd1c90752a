import pytest

from consumer.errors import SettingsError
from consumer.settings.load import load_settings


def test_flags_override_the_environment_which_overrides_the_file(tmp_path):
    config = tmp_path / "isconna.toml"
    config.write_text("[detector]\nshards = 2\nrows = 3\nseed = 4\n", encoding="utf-8-sig")
    environment = {"ISCONNA_DETECTOR__ROWS": "5", "ISCONNA_DETECTOR__SEED": "6", "ISCONNA_TEST_DATA": "/x"}
    detector = load_settings(config, ["detector.seed=7"], environment).detector
    assert (detector.shards, detector.rows, detector.seed) == (2, 5, 7)


def test_a_value_is_toml_or_else_a_string():
    flags = [
        "kafka.app=2024",
        "input.topic=net.flows",
        'input.keep=["a", "b.c"]',
        "alerts.ignore=10.0.0.0/8, ::1",
    ]
    settings = load_settings(None, [*flags, "kafka.client.sasl.password=1_000", "alerts.threshold=5e2"], {})
    assert (settings.kafka.topic("scored"), settings.input.topic) == ("2024.scored", "net.flows")
    assert settings.input.keep == ("a", "b.c") and settings.alerts.ignore == ("10.0.0.0/8", "::1/128")
    assert settings.kafka.client["sasl.password"] == "1_000" and settings.alerts.threshold == 500


@pytest.mark.parametrize(
    ("flag", "phrase"),
    [
        ("detector.shard=8", "did you mean detector.shards"),
        ("detectr.shards=8", "did you mean detector"),
        ("detector.shards=0", "detector.shards"),
        ("detector.zeta=nan", "detector.zeta"),
        ("time.tick_seconds=soon", "time.tick_seconds"),
        ("input.topic=isconna.scored", "two jobs"),
        ("shards", "section.key=value"),
    ],
)
def test_a_wrong_setting_is_named(flag, phrase):
    with pytest.raises(SettingsError, match=phrase):
        load_settings(None, [flag], {})


@pytest.mark.parametrize(
    ("content", "phrase"), [(None, "cannot read"), (b"a = ", "TOML"), (b"\xff", "UTF-8")]
)
def test_a_wrong_file_is_named(content, phrase, tmp_path):
    config = tmp_path / "isconna.toml"
    if content:
        config.write_bytes(content)
    with pytest.raises(SettingsError, match=f"{phrase}"):
        load_settings(config, [], {})
