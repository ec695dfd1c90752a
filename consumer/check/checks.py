"""Runs the checks in order. Each goes on only as far as the one before allows."""

from contextlib import closing

from confluent_kafka import KafkaException

from consumer.check.cluster import check_brokers, check_group, check_transactions
from consumer.check.input import check_input
from consumer.check.report import Report
from consumer.check.sample import sample_input
from consumer.check.topics import check_topics
from consumer.errors import OperatorError, SettingsError
from consumer.kafka.clients import connect
from consumer.kafka.continuity import check_shape
from consumer.kafka.failures import Interrupted, describe
from consumer.kafka.notes import Note, read_note
from consumer.kafka.probe import Probe
from consumer.settings import Settings


def run_checks(settings: Settings) -> Report:
    report = Report()
    try:
        admin = connect(settings.kafka)
        check_brokers(admin, settings.kafka, report)
        partitions = check_topics(admin, settings, report)
        check_transactions(settings.kafka, report)
        if check_group(admin, settings.kafka, report) and "input" in partitions:
            with closing(Probe(settings.kafka)) as probe:
                _check_stored_settings(probe, settings, partitions["input"], report)
                check_input(sample_input(settings, probe, partitions["input"]), settings, report)
    except SettingsError:
        raise
    except OperatorError as error:
        report.add("broker", "failed", str(error))
    except (KafkaException, Interrupted) as failure:
        report.add("broker", "failed", describe(failure))
    return report


def _check_stored_settings(probe: Probe, settings: Settings, partitions: int, report: Report) -> None:
    try:
        for committed in probe.committed(settings.input.topic, range(partitions)):
            if note := read_note(Note, committed):
                check_shape(note.identity.shape, settings.shape())
    except OperatorError as error:
        report.add("state", "failed", str(error))
