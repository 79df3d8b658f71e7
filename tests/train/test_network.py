import numpy as np
import pytest
import soundfile
import torch

from earmark.errors import EarmarkError
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import DEFAULT_MODEL, Model, Notes, pack_model, unpack_model
from earmark.fingerprint.pipeline import fingerprint_clip
from earmark.search.calibration import Calibration
from earmark.units import RATE_HZ
from earmark_export.distortions.scene import LEAD_IN
from earmark_export.training import fit_network as loop
from earmark_export.training import pairs as pairing
from earmark_export.training.cli import main
from earmark_export.training.corpus import Piece
from earmark_export.training.midi.compose import compose
from earmark_export.training.network import INT8_ABOVE, Network
from earmark_export.training.pairs import CONTEXT_STEPS, HEARD_STEPS, SCALE, Pairs, features
from earmark_export.training.tflite import read_network, write_network
from tests.released import FIXTURES
from tests.support.recognition import acoustics, music


@pytest.fixture(scope="module")
def pairs():
    pieces = [Piece(str(seed), music(seed), rendered=False) for seed in range(4)]
    return Pairs(pieces, acoustics(), size=12, seed=1)


def fit(pairs, steps, checkpoint):
    network = Network(seed=1)
    loop.fit_network(network, pairs, steps=steps, rate=loop.LEARNING_RATE, checkpoint=checkpoint)
    return network


@pytest.fixture(scope="module")
def trained(pairs, tmp_path_factory):
    return fit(pairs, 60, tmp_path_factory.mktemp("t") / "c")


def run(network, batch, *, whole_clip):
    with torch.no_grad():
        return network(torch.from_numpy(batch), whole_clip=whole_clip)


def test_training_lowers_the_loss_on_a_batch_that_it_never_saw(trained, pairs):
    before, after = (
        net.losses(*loop.fingerprint_batch(net, pairs[1000]))[0] for net in (Network(), trained)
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


def test_the_shipped_weights_come_back_out_of_their_file_unchanged():
    layers = Network.load(DEFAULT_MODEL).layers()
    shipped = read_network(unpack_model(DEFAULT_MODEL.read_bytes(), origin="")[0])
    for again, layer in zip(
        read_network(write_network(layers, int8_above=INT8_ABOVE)), shipped, strict=True
    ):
        np.testing.assert_allclose(again.weights, layer.weights, atol=1e-6)
        np.testing.assert_allclose(again.bias, layer.bias, atol=1e-5)


def test_a_model_with_other_layers_is_not_trained_further():
    with pytest.raises(EarmarkError, match="other layers or bands"):
        Network.load(next((FIXTURES / "int8").rglob("*.tflite")))


def test_a_heard_step_is_paired_with_its_own_clean_one_at_any_tempo(monkeypatch):
    monkeypatch.setattr(pairing, "_DECK_SHARE", 1)
    monkeypatch.setattr(pairing, "anywhere", lambda played, *_: played[LEAD_IN:])
    pieces = [Piece(str(seed), music(seed), rendered=False) for seed in range(4)]
    batch = Pairs(pieces, acoustics(), size=48, seed=1)[0]
    network = Network.load(DEFAULT_MODEL)

    def likeness(clean_steps):
        stored, heard, _ = loop.fingerprint_batch(network, batch._replace(clean_steps=clean_steps))
        return (stored * heard).sum(-1).mean().item()

    step_for_step = np.tile(np.arange(HEARD_STEPS), (48, 1))
    others = [step_for_step, *((batch.clean_steps + by).clip(0, HEARD_STEPS - 1) for by in (-1, 1))]
    assert likeness(batch.clean_steps) > max(map(likeness, others))


def test_both_sides_of_a_pair_are_centred_on_the_same_steps(trained):
    batch = features(music(5, 0, 4))[None]
    inner = run(trained, batch, whole_clip=True)[0][:, CONTEXT_STEPS:-CONTEXT_STEPS]
    np.testing.assert_allclose(run(trained, batch, whole_clip=False)[0], inner, atol=1e-4)


def test_a_stopped_run_resumes_to_the_same_weights(pairs, tmp_path, monkeypatch):
    whole = fit(pairs, 4, tmp_path / "whole")

    def stop_after_the_second_step(step, steps, rate=loop._schedule):
        if step > 2:
            raise InterruptedError
        return rate(step, steps)

    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(loop, "_STEPS_PER_CHECKPOINT", 2)
        patch.setattr(loop, "_schedule", stop_after_the_second_step)
        fit(pairs, 4, tmp_path / "stopped")
    resumed = fit(pairs, 4, tmp_path / "stopped")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_composing_depends_on_the_seed_alone(tmp_path):
    first, again, other = (
        [path.read_bytes() for path in compose(tmp_path / name, count=8, seed=seed, length_s=10)]
        for name, seed in (("first", 1), ("again", 1), ("other", 2))
    )
    assert first == again
    assert len({*first, *other}) == 16


def test_one_command_trains_a_model_further_and_calibrates_it(tmp_path):
    (tmp_path / "music").mkdir()
    for seed in range(30):
        name = f"{chr(97 + seed % 26) * (1 + seed // 26)}.wav"
        soundfile.write(tmp_path / "music" / name, music(seed, 0, 21), RATE_HZ)
    options = f"--composed 0 --steps 3 --clips 60 --work {tmp_path} -o {tmp_path}/model.tflite"
    assert (
        main(["network", str(tmp_path / "music"), "--from", str(DEFAULT_MODEL), *options.split()])
        == 0
    )
    before, after = Model.load(), Model.load(tmp_path / "model.tflite")
    assert Calibration.of(after).clip_thresholds["normal"] > 0
    assert after.network_id != before.network_id
    old, new = (
        fingerprint_clip(m, Spectra().push(music(5, 0, 4))).vectors for m in (before, after)
    )
    assert (old * new).sum(axis=1).min() > 0.9
