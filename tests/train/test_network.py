import numpy as np
import pytest
import soundfile
import torch

from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model, Notes, pack_model
from earmark.fingerprint.pipeline import fingerprint_clip
from earmark.search.calibration import Calibration
from earmark.units import RATE_HZ
from earmark_export.training import fit_network as loop
from earmark_export.training.cli import main
from earmark_export.training.compose import compose
from earmark_export.training.corpus import Piece
from earmark_export.training.network import INT8_ABOVE, Network
from earmark_export.training.pairs import CONTEXT_STEPS, SCALE, Pairs, features
from earmark_export.training.tflite_writer import write_network
from tests.support.recognition import acoustics, music


@pytest.fixture(scope="module")
def pairs():
    pieces = [Piece(str(seed), music(seed), rendered=False) for seed in range(4)]
    return Pairs(pieces, acoustics(), size=12, seed=1)


@pytest.fixture(scope="module")
def trained(pairs, tmp_path_factory):
    return loop.fit_network(pairs, steps=60, seed=1, checkpoint=tmp_path_factory.mktemp("t") / "c")


def run(network, batch, *, whole_clip):
    with torch.no_grad():
        return network(torch.from_numpy(batch), whole_clip=whole_clip)


def test_training_lowers_the_loss_on_a_batch_that_it_never_saw(trained, pairs):
    clean, heard = pairs[1000]
    before, after = (
        net.losses(run(net, clean, whole_clip=False)[0], *run(net, heard, whole_clip=True))[0]
        for net in (Network(), trained)
    )
    assert after < 0.9 * before


@pytest.mark.parametrize("int8_above", [np.inf, INT8_ABOVE])
def test_the_written_model_agrees_with_the_trained_one(trained, int8_above):
    network = write_network(trained.layers(), int8_above=int8_above)
    model = Model(pack_model(network, Notes("test", CONTEXT_STEPS, scale=SCALE)))
    written = fingerprint_clip(model, Spectra().push(music(5, 0, 4)))
    vectors, trust = run(trained, features(music(5, 0, 4))[None], whole_clip=True)
    np.testing.assert_allclose(written.vectors, vectors[0], atol=0.01)
    np.testing.assert_allclose(written.trust, trust[0], rtol=0.03)


def test_both_sides_of_a_pair_are_centred_on_the_same_steps(trained):
    batch = features(music(5, 0, 4))[None]
    inner = run(trained, batch, whole_clip=True)[0][:, CONTEXT_STEPS:-CONTEXT_STEPS]
    np.testing.assert_allclose(run(trained, batch, whole_clip=False)[0], inner, atol=1e-4)


def test_a_stopped_run_resumes_to_the_same_weights(pairs, tmp_path, monkeypatch):
    whole = loop.fit_network(pairs, steps=4, seed=1, checkpoint=tmp_path / "whole")

    def stop_after_the_second_step(step, steps, rate=loop._learning_rate):
        if step > 2:
            raise InterruptedError
        return rate(step, steps)

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(loop, "_STEPS_PER_CHECKPOINT", 2)
        patch.setattr(loop, "_learning_rate", stop_after_the_second_step)
        loop.fit_network(pairs, steps=4, seed=1, checkpoint=tmp_path / "stopped")
    resumed = loop.fit_network(pairs, steps=4, seed=1, checkpoint=tmp_path / "stopped")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_composing_depends_on_the_seed_alone(tmp_path):
    first, again, other = (
        [path.read_bytes() for path in compose(tmp_path / name, count=8, seed=seed, length_s=10)]
        for name, seed in (("first", 1), ("again", 1), ("other", 2))
    )
    assert first == again
    assert len({*first, *other}) == 16


def test_one_command_makes_a_calibrated_model(tmp_path):
    (tmp_path / "music").mkdir()
    for seed in range(30):
        name = f"{chr(97 + seed % 26) * (1 + seed // 26)}.wav"
        soundfile.write(tmp_path / "music" / name, music(seed, 0, 21), RATE_HZ)
    options = f"--composed 0 --steps 30 --clips 60 --work {tmp_path} -o {tmp_path}/model.tflite"
    assert main(["network", str(tmp_path / "music"), *options.split()]) == 0
    assert Calibration.of(Model.load(tmp_path / "model.tflite")).clip_thresholds["normal"] > 0
