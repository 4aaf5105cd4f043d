"""The service for tests: in this process, or as a real one on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from fastapi.testclient import TestClient

import gpu_pricer
from api.main import create_app
from api.settings import ServiceSettings

KEYS = ["first-key-0123456789", "second-key-0123456789"]


def in_process(folder, **settings):
    return TestClient(create_app(ServiceSettings(data_dir=folder, **settings)), base_url="http://127.0.0.1")


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    def __init__(self, folder, **settings):
        self.port, self.log = free_port(), Path(folder) / "service.log"
        self.url, own = f"http://127.0.0.1:{self.port}", {"data_dir": Path(folder) / "data", **settings}
        self.environment = os.environ | {f"GPU_PRICER_{name.upper()}": str(value) for name, value in own.items()}

    def start(self):
        command = [Path(sys.executable).with_name("gpu-pricer"), "serve", "--port", str(self.port)]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
        eventually(self._answers)

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return gpu_pricer.Client(self.url, retries=0).health()
        except gpu_pricer.ServiceError:
            return None

    def kill(self):
        self.process.kill()
        self.process.wait()

    def logged(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]


@contextmanager
def serving(folder, **settings):
    server = Server(folder, **settings)
    try:
        server.start()
        yield server
    finally:
        server.kill()
