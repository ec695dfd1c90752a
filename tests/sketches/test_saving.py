from pathlib import Path

import numpy as np
import pytest

from sketches import Isconna, saving

# Written by release 0.1.0 from `learned()`. Never write it again: later releases must read it.
VERSION_1 = Path(__file__).with_name("paper-v1.isconna")

STEPS = np.arange(300)
STREAM = np.array([STEPS**2 % 11, STEPS**3 % 7, 1 + STEPS // 4])


def learned():
    detector = Isconna("en", "paper", rows=2, cols=5, zeta=0.5, alpha=2, beta=1, gamma=0.25, seed=7)
    detector.score(*STREAM[:, :200])
    return detector


def test_the_first_format_restores_and_goes_on():
    stored, fresh = Isconna.from_bytes(VERSION_1.read_bytes()), learned()
    assert (repr(stored), stored.tick) == (repr(fresh), 50)
    expected = fresh.score(*STREAM[:, 200:]).score
    assert expected.any()
    np.testing.assert_allclose(stored.score(*STREAM[:, 200:]).score, expected, rtol=1e-12)


def test_every_damaged_or_missing_byte_is_noticed():
    data = learned().to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], data + data[: at + 1]):
            with pytest.raises(ValueError, match="detector"):
                Isconna.from_bytes(damaged)


def test_a_newer_format_is_refused_with_advice(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "VERSION", saving.VERSION + 1)
        data = learned().to_bytes()
    with pytest.raises(ValueError, match="upgrade"):
        Isconna.from_bytes(data)


@pytest.mark.parametrize("change", [{"scoring": "future"}, {"cols": 6}, {"tick": -1}])
def test_a_header_that_does_not_fit_is_refused(change):
    header, cells = saving.unpack(learned().to_bytes())
    with pytest.raises(ValueError, match="cannot read"):
        Isconna.from_bytes(saving.pack(header | change, np.frombuffer(cells, np.uint8)))
