import hashlib
from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert import interpreter
from hypothesis import given
from hypothesis import strategies as st

from earmark.errors import EarmarkError
from earmark.fingerprint import model
from earmark.fingerprint.model import DEFAULT_MODEL, Model, Notes, pack_model, unpack_model
from earmark.search import calibration
from earmark.search.calibration import Calibration
from earmark.search.evidence import RULE_2_FEATURES
from tests.released import FIXTURES

SHIPPED = DEFAULT_MODEL.read_bytes()
NETWORK, NOTES = unpack_model(SHIPPED, origin="the shipped model")


def test_the_shipped_model_fits_in_four_megabytes():
    assert len(SHIPPED) <= 4_000_000


@given(st.integers(0, len(SHIPPED) - 1), st.booleans())
def test_a_cut_or_altered_model_never_reaches_the_runtime(place, is_cut):
    damaged = SHIPPED[:place] + (
        b"" if is_cut else bytes([SHIPPED[place] ^ 1]) + SHIPPED[place + 1 :]
    )
    with pytest.raises(EarmarkError, match="damaged"):
        Model(damaged)


def test_a_model_from_the_future_asks_for_an_update(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model, "FORMAT", model.FORMAT + 1)
        future = pack_model(NETWORK, NOTES)
    with pytest.raises(EarmarkError, match="Update Earmark"):
        Model(future)


def test_a_model_with_unknown_bands_is_refused():
    with pytest.raises(EarmarkError, match="damaged"):
        Model(pack_model(NETWORK, replace(NOTES, scale="mel")))


def test_calibration_is_no_part_of_a_networks_identity():
    bare = Model(pack_model(NETWORK, Notes("bare", NOTES.delay_steps)))
    assert bare.network_id == Model(SHIPPED).network_id == hashlib.sha256(NETWORK).hexdigest()
    with pytest.raises(EarmarkError, match="no calibration"):
        Calibration.of(bare)


@pytest.mark.parametrize("change", [{"output": [1.0]}, {"clip_thresholds": {}}, {"cohort": b""}])
def test_a_calibration_whose_parts_do_not_fit_is_refused(change):
    model = Model(pack_model(NETWORK, replace(NOTES, calibration=NOTES.calibration | change)))
    with pytest.raises(EarmarkError, match="calibration is damaged"):
        Calibration.of(model)


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(EarmarkError, match=r"absent\.tflite"):
        Model.load(tmp_path / "absent.tflite")


def test_a_model_is_loaded_from_a_path_given_as_text():
    assert Model.load(str(DEFAULT_MODEL)).network_id == Model(SHIPPED).network_id


@pytest.mark.parametrize("fault", [-1.0, np.nan])
@pytest.mark.parametrize("folder", ["float32", "int8", "earlier/float32"])
def test_a_runtime_that_computes_garbage_is_refused(monkeypatch, folder, fault):
    class Faulty(interpreter.Interpreter):
        """Like ai-edge-litert 1.3, it goes wrong only with its accelerated kernels."""

        def __init__(self, **options):
            super().__init__(**options)
            self.factor = 1 if "experimental_op_resolver_type" in options else fault

        def get_tensor(self, index):
            return super().get_tensor(index) * self.factor

    monkeypatch.setattr(interpreter, "Interpreter", Faulty)
    (path,) = (FIXTURES / folder).glob("model-*.tflite")
    with pytest.raises(EarmarkError, match=r"ai-edge-litert [\d.]+ computes wrong answers"):
        Model.load(path)


def test_the_first_release_can_use_the_shipped_model(released):
    program = (
        "import sys, pathlib\n"
        "from earmark.fingerprint.model import Model\n"
        "from earmark.search.calibration import Calibration\n"
        "print(len(Calibration.of(Model.load(pathlib.Path(sys.argv[1]))).lowest))"
    )
    assert int(released.run("python", "-c", program, DEFAULT_MODEL).stdout) == RULE_2_FEATURES
    assert len(Calibration.of(Model(SHIPPED)).lowest) > RULE_2_FEATURES


def test_a_rule_from_the_future_gives_way_to_the_one_beside_it(monkeypatch):
    monkeypatch.setattr(calibration, "RULE", 2)
    rule = Calibration.of(Model(SHIPPED))
    assert (len(rule.lowest), rule.longest_steps) == (RULE_2_FEATURES, calibration.SHORT_STEPS)
