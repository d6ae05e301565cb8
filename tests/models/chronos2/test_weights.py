"""Weights from a folder, and from a hub that the test runs on the loopback interface."""

import hashlib
import http.server
import json
import logging
import socket
import threading

import jax
import numpy as np
import pytest
from huggingface_hub import constants
from safetensors.numpy import save_file

from jaxcast import InputError
from jaxcast.models import load_chronos2
from jaxcast.models.chronos2 import download
from jaxcast.models.chronos2.weights import identify
from tests import made_weights

NAME = "amazon/chronos-2"


@pytest.fixture
def folder(tmp_path):
    return made_weights.write(tmp_path / "weights")


def test_the_variable_names_the_default_folder(folder, monkeypatch):
    monkeypatch.setenv("JAXCAST_WEIGHTS", str(folder))
    assert download.locate().name == str(folder)
    (folder / "config.json").unlink()
    with pytest.raises(InputError, match=r"there is no file .*config\.json"):
        load_chronos2(3)


def test_the_fingerprint_follows_the_contents_of_both_files_and_not_their_place(folder, tiny_weights):
    def fingerprint(folder):
        return identify(download.locate(folder)).fingerprint

    first = fingerprint(tiny_weights)
    assert fingerprint(folder) == first
    (folder / "config.json").write_text(json.dumps(made_weights.config() | {"num_heads": 4, "d_kv": 4}))
    assert fingerprint(folder) != first
    assert fingerprint(made_weights.write(folder, seed=1)) != first


@pytest.mark.parametrize("keep", [0, 5, 1000, -1])
def test_a_cut_off_file_is_refused_by_name(folder, keep):
    file = folder / "model.safetensors"
    file.write_bytes(file.read_bytes()[:keep])
    with pytest.raises(InputError, match=r"model\.safetensors is cut off"):
        load_chronos2(3, weights=folder)


@pytest.mark.parametrize(
    ("tensor", "fault"),
    [
        (None, "has no tensor shared.weight"),
        (np.zeros((2, 5), np.float32), r"shape \(2, 5\), not \(2, 16\)"),
        (np.zeros((2, 16), np.int32), "no finite floats"),
        (np.full((2, 16), np.nan, np.float32), "no finite floats"),
    ],
)
def test_foreign_tensors_are_refused_by_name(folder, tensor, fault):
    tensors = made_weights.tensors()
    del tensors["shared.weight"]
    if tensor is not None:
        tensors["shared.weight"] = tensor
    save_file(tensors, folder / "model.safetensors")
    with pytest.raises(InputError, match=rf"model\.safetensors .*{fault}"):
        load_chronos2(3, weights=folder)


def test_weights_with_more_layers_than_their_config_are_refused(folder):
    (folder / "config.json").write_text(json.dumps(made_weights.config() | {"num_layers": 2}))
    with pytest.raises(InputError, match=r"model\.safetensors .*also has a tensor encoder\.block\.2"):
        load_chronos2(3, weights=folder)


def test_a_config_that_claims_a_huge_network_is_refused(folder):
    huge = {"d_model": 65536, "d_kv": 32768, "d_ff": 65536}
    (folder / "config.json").write_text(json.dumps(made_weights.config() | huge))
    with pytest.raises(InputError, match=r"model\.safetensors does not hold"):
        load_chronos2(3, weights=folder)


def test_weights_in_bfloat16_are_read_as_float32(folder):
    halved = {name: tensor.astype(jax.numpy.bfloat16) for name, tensor in made_weights.tensors().items()}
    save_file(halved, folder / "model.safetensors")
    separator = load_chronos2(3, weights=folder)[1]["params"]["separator"]
    assert separator.dtype == np.float32
    np.testing.assert_array_equal(separator, halved["shared.weight"][1].astype(np.float32))


@pytest.mark.parametrize(
    "text",
    [
        "<html>Sign in</html>",
        "[]",
        "{}",
        json.dumps(made_weights.config() | {"architectures": ["T5Model"]}),
        json.dumps(made_weights.config() | {"rope_theta": 500}),
        json.dumps(made_weights.config() | {"d_model": "wide"}),
    ],
)
def test_a_foreign_config_is_refused_by_name(folder, text):
    (folder / "config.json").write_text(text)
    with pytest.raises(InputError, match=r"config\.json is not the config of a Chronos-2"):
        load_chronos2(3, weights=folder)


@pytest.mark.slow
def test_a_fine_tuned_folder_keeps_the_unit_of_time_that_its_config_gives(folder):
    def forecast(**changes):
        config = made_weights.config()
        stated = config["chronos_config"] | changes
        config["chronos_config"] = {name: value for name, value in stated.items() if value is not None}
        (folder / "config.json").write_text(json.dumps(config))
        model, variables = load_chronos2(3, weights=folder)
        assert model.max_window == stated["context_length"]
        return jax.jit(model.apply)(variables, np.sin(np.arange(200.0))[None, :, None])

    first = forecast()
    np.testing.assert_array_equal(forecast(context_length=16384), first)
    # Without a unit, the makers take the context's length.
    shorter = forecast(context_length=256, time_encoding_scale=None)
    np.testing.assert_array_equal(forecast(time_encoding_scale=256), shorter)
    assert np.abs(shorter - first).max() > 1e-3


class Hub(http.server.BaseHTTPRequestHandler):
    """Serves `server.files` as the hub does, and lists the requests in `server.asked`."""

    def do_HEAD(self):
        self.server.asked.append(self.path)
        if len(self.server.asked) in self.server.busy_at:
            self.send_error(429)
            return b""
        body = self.server.files.get(self.path.rpartition("/")[2])
        if body is None:
            self.send_error(404)
            return b""
        self.send_response(200)
        self.send_header("X-Repo-Commit", download.PUBLISHED.revision)
        self.send_header("ETag", hashlib.sha256(body).hexdigest())
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(folder, tmp_path, monkeypatch):
    """A hub that publishes the tiny weights. The client has an empty cache, and can reach no other host."""
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub)
    server.files = {file.name: file.read_bytes() for file in folder.iterdir()}
    server.asked = []
    server.busy_at = ()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    resolve = socket.getaddrinfo

    def resolve_loopback(host, *arguments, **options):
        assert host == "127.0.0.1"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)
    address = f"http://127.0.0.1:{server.server_port}"
    template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(constants, "ENDPOINT", address)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    monkeypatch.setenv("JAXCAST_OFFLINE", "0")
    checksum = hashlib.sha256(server.files["model.safetensors"]).hexdigest()
    monkeypatch.setattr(download, "PUBLISHED", download.PUBLISHED._replace(sha256=checksum))
    yield server
    server.shutdown()
    server.server_close()


def test_a_download_is_announced_and_then_serves_with_no_request(hub, caplog, monkeypatch):
    with caplog.at_level(logging.WARNING, "jaxcast"):
        _, variables = load_chronos2(3, weights=NAME)
    np.testing.assert_array_equal(
        variables["params"]["separator"], made_weights.tensors()["shared.weight"][1]
    )
    assert "478 MB" in caplog.text
    assert f"/{NAME}/resolve/{download.PUBLISHED.revision}/model.safetensors" in hub.asked

    hub.asked.clear()
    for offline in ("0", "1"):
        monkeypatch.setenv("JAXCAST_OFFLINE", offline)
        assert download.locate(NAME).weights.read_bytes() == hub.files["model.safetensors"]
    assert hub.asked == []


def test_offline_nothing_is_asked_and_one_message_says_what_to_do(hub, monkeypatch):
    monkeypatch.setenv("JAXCAST_OFFLINE", "1")
    with pytest.raises(InputError, match=r"JAXCAST_OFFLINE forbids a download.*JAXCAST_WEIGHTS"):
        load_chronos2(3, weights=NAME)
    assert hub.asked == []


def test_with_no_network_one_message_says_what_to_do(hub, caplog):
    hub.shutdown()
    hub.server_close()
    with caplog.at_level(logging.WARNING), pytest.raises(InputError, match=r"refused.*JAXCAST_WEIGHTS"):
        load_chronos2(3, weights=NAME)
    assert caplog.text == ""


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("request_number", range(1, 7))
def test_a_hub_that_is_busy_once_does_not_end_the_download(hub, monkeypatch, request_number):
    monkeypatch.setattr(download, "_WAITS", (0, 0, 0))
    hub.busy_at = [request_number]
    assert download.locate(NAME).weights.read_bytes() == hub.files["model.safetensors"]
    assert len(hub.asked) > request_number


def test_a_hub_that_stays_busy_is_reported(hub, monkeypatch):
    monkeypatch.setattr(download, "_WAITS", (0, 0, 0))
    hub.busy_at = range(100)
    with pytest.raises(InputError, match=r"the download failed \(HTTP 429\)"):
        load_chronos2(3, weights=NAME)
    assert len(hub.asked) == 4


def test_a_hub_without_the_file_is_reported(hub):
    del hub.files["model.safetensors"]
    with pytest.raises(InputError, match=r"the download failed \(HTTP 404\)"):
        load_chronos2(3, weights=NAME)


def test_a_cut_off_download_is_refused_and_the_remedy_works(hub):
    whole = hub.files["model.safetensors"]
    hub.files["model.safetensors"] = whole[:-100]
    with pytest.raises(InputError, match=r"model\.safetensors is cut off or changed") as refusal:
        load_chronos2(3, weights=NAME)

    stored = download.locate(NAME).weights.resolve()
    assert f"Delete {stored} " in str(refusal.value)
    stored.unlink()
    hub.files["model.safetensors"] = whole
    assert load_chronos2(3, weights=NAME)[0].units == made_weights.UNITS
