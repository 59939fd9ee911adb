"""Usernames, passwords, TLS, and the options that go wrong."""

import os
import subprocess
from argparse import ArgumentParser

import pytest

from backlit.clients.cli import mqtt_options
from backlit.emulator.mqtt import MqttOptions
from backlit.emulator.mqtt.address import broker_from
from support import backlit, need, wait_for
from support.daemon import daemon
from support.mqtt import Listener, published

PASSWORD = "s3cret wörd"
LOGIN = ("tester", PASSWORD)


@pytest.fixture
def passwords(tmp_path):
    path = tmp_path / "passwords"
    subprocess.run([need("mosquitto_passwd"), "-b", "-c", path, *LOGIN], check=True)
    return f"password_file {path}"


def certificate(folder, name, host="IP:127.0.0.1"):
    pem, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = [need("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    command += ["-addext", f"subjectAltName={host}", "-out", pem, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return pem, (f"certfile {pem}", f"keyfile {key}")


def test_serve_and_watch_log_in_over_tls(own, passwords, tmp_path):
    pem, tls = certificate(tmp_path, "broker")
    own.start(passwords, *tls)
    url = own.url.replace("mqtt:", "mqtts:")
    env = {"BACKLIT_MQTT_USERNAME": LOGIN[0], "BACKLIT_MQTT_PASSWORD": PASSWORD}
    with (
        daemon("--mqtt-ca-file", pem, "--mqtt-commands", mqtt=url, env=env) as running,
        Listener(url, login=LOGIN, ca_file=pem) as listener,
    ):
        listener.until("backlit/demo/status", "online")
        assert listener.command("backlit/demo/sc656", {"set": {"vin_v": 4}})["ok"]
        assert "4096" in listener.command("backlit/demo/sc656", "x" * 100_000)["error"]
        watch = ("watch", "--connect", url, "--mqtt-ca-file", pem, "--for")
        wait_for(lambda: "demo/sc656" in backlit(*watch, "1s", env=os.environ | env).stdout)
        refused = backlit(*watch, "60s", env=os.environ | env | {"BACKLIT_MQTT_PASSWORD": "wr0ng"})
        assert refused.returncode == 2 and "not authorized" in refused.stderr
        assert "wr0ng" not in refused.stderr
        assert "s3cret" not in running.output + str(running.urls)


def test_a_wrong_password_is_named_and_not_logged(own, passwords, caplog):
    with published(own.start(passwords).url, username="tester", password="wr0ng"):
        wait_for(lambda: "the broker refused: not authorized" in caplog.text)
    assert "wr0ng" not in caplog.text + repr(MqttOptions(password="wr0ng"))


def test_an_acl_that_refuses_messages_is_reported(own, tmp_path, caplog):
    (tmp_path / "acl").write_text("topic readwrite backlit/demo/status\n")
    with published(own.start("allow_anonymous true", f"acl_file {tmp_path / 'acl'}").url):
        wait_for(lambda: "refused a message: not authorized" in caplog.text)


@pytest.mark.parametrize("flaw", ["self.signed", "mismatch"])
def test_a_certificate_is_verified(own, tmp_path, caplog, flaw):
    pem, tls = certificate(tmp_path, "broker", "DNS:other.invalid")
    if flaw == "self.signed":
        pem, _ = certificate(tmp_path, "stranger")
    with published(own.start("allow_anonymous true", *tls).url, ca_file=str(pem)):
        wait_for(lambda: "certificate is not trusted" in caplog.text)
    assert flaw in caplog.text.replace("self-", "self.").replace("self ", "self.")


def parse(*arguments):
    parser = ArgumentParser()
    mqtt_options.add_options(parser)
    return mqtt_options.options_from(parser.parse_args(list(map(str, arguments))))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_password_file_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "password"
    path.write_bytes(f"{PASSWORD}\r\n \r\n".encode(encoding))
    broker = broker_from(parse("--mqtt", "MQTT://me%40home@[::1]/", "--mqtt-password-file", path))
    assert (broker.url, broker.username) == ("mqtt://[::1]:1883", "me@home")
    assert broker.password == PASSWORD


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--mqtt", "mqtt://me:s3cret@broker.invalid"), "BACKLIT_MQTT_PASSWORD"),
        (("--mqtt", "me:s3cret/#@broker.invalid"), "BACKLIT_MQTT_PASSWORD"),
        (("--mqtt", "mqtt://broker.invalid?password=s3cret"), "mqtt://HOST:PORT"),
        (("--mqtt", "http://broker.invalid"), "mqtt://HOST:PORT"),
        (("--mqtt", "mqtt://broker.invalid:99999"), "mqtt://HOST:PORT"),
        (("--mqtt", "embeded"), "must be embedded, off"),
        (("--mqtt", "mqtts://broker.invalid", "--mqtt-ca-file", __file__), "no certificate"),
        (("--mqtt", "mqtt://broker.invalid", "--mqtt-password-file", __file__), "one line"),
        (("--mqtt", "mqtt://broker.invalid", "--mqtt-password-file", "absent"), "absent: No such"),
        (("--mqtt", "off", "--home-assistant"), "cannot go with"),
        (("--mqtt-username", "me"), "no login"),
    ],
)
def test_a_wrong_option_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        broker_from(parse(*arguments))
    assert "s3cret" not in str(raised.value)
