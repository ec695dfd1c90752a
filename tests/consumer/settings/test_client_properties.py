import pickle

import pytest

from consumer.errors import SettingsError
from consumer.settings.load import load_settings


@pytest.mark.parametrize(
    "assignment",
    [
        "acks=1",
        "topic.request.required.acks=0",
        "enable.idempotence=false",
        "enable.auto.commit=true",
        "auto.offset.reset=latest",
        "isolation.level=read_uncommitted",
        "transactional.id=mine",
        "group.instance.id=mine",
        "partitioner=random",
    ],
)
def test_what_would_break_the_guarantees_is_refused_by_name(assignment):
    with pytest.raises(SettingsError, match=assignment.partition("=")[0]):
        load_settings(None, [f"kafka.client.{assignment}"], {})


@pytest.mark.parametrize(
    "assignment",
    ["acks=all", "enable.auto.commit=false", "session.timeout.ms=6000", "transaction.timeout.ms=9000"],
)
def test_the_rest_is_passed_on(assignment):
    name, value = assignment.split("=")
    assert load_settings(None, [f"kafka.client.{assignment}"], {}).kafka.client == {name: value}


def test_dotted_keys_need_no_quotes_and_the_environment_overrides_them(tmp_path):
    config = tmp_path / "isconna.toml"
    config.write_text('[kafka.client]\nsasl.username = "u"\nsasl.password = "old"\n"linger.ms" = 5\n')
    settings = load_settings(config, [], {"ISCONNA_KAFKA__CLIENT__SASL__PASSWORD": "1_000"})
    assert settings.kafka.client == {"sasl.username": "u", "sasl.password": "1_000", "linger.ms": 5}
    assert pickle.loads(pickle.dumps(settings)) == settings


def test_a_secret_shows_in_neither_a_repr_nor_an_error():
    environment = {"ISCONNA_KAFKA__CLIENT__SASL__PASSWORD": "hunter2"}
    settings = load_settings(None, [], environment)
    with pytest.raises(SettingsError) as error:
        load_settings(None, ["kafka.client.acks=0"], environment)
    assert "hunter2" not in f"{settings} {settings!r} {error.value}"
