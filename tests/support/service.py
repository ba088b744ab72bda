"""Runs a real `ldphh serve` in a subprocess, on loopback and a free port.

with serving(tmp_path, task, options=["--retention", "1h"]) as service:
    service.upload(task, batch)
    service.http.get(f"/v1/tasks/{task.name}/windows")
    service.run("report", task.name, "--format", "json")
"""

import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from support.processes import family

LDPHH = [sys.executable, "-m", "ldphh_stream"]
PATIENCE_S = 180


class Service:
    """A service on `folder`/data. It keeps its port when it is started again."""

    greeting = "Serving on "

    def __init__(
        self,
        folder,
        *tasks,
        options=(),
        upload_token=None,
        admin_token=None,
        env=None,
        data_dir=None,
    ):
        self.folder = Path(folder)
        self.data_dir = data_dir or self.folder / "data"
        self.log_path = self.folder / f"serve-{time.monotonic_ns()}.log"
        self.tasks, self.options = tasks, list(options)
        self.upload_token, self.admin_token = upload_token, admin_token
        self.env = os.environ | (env or {})
        self.env |= {
            "LDPHH_UPLOAD_TOKEN": upload_token or "",
            "LDPHH_ADMIN_TOKEN": admin_token or "",
        }
        self.port = 0
        self.url = self.public_url = self.process = self.http = None

    def command(self):
        paths = [self.folder / f"{task.name}.toml" for task in self.tasks]
        for task, path in zip(self.tasks, paths, strict=True):
            task.save(path, overwrite=True)
        place = ["--data-dir", self.data_dir, "--port", self.port]
        return [*LDPHH, "serve", *map(str, [*paths, *place, *self.options])]

    def start(self):
        """Return once it answers. `http` is then a client that holds the admin token."""
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                self.command(), env=self.env, stdout=subprocess.PIPE, stderr=log, text=True
            )
        with self.process.stdout as output:
            line = output.readline() if select.select([output], [], [], PATIENCE_S)[0] else ""
            if "--public-port" in self.options:
                self.public_url = output.readline().strip().rpartition(" ")[2]
        if not line.startswith(self.greeting):
            self.stop(signal.SIGKILL)
            raise RuntimeError(f"The service did not start:\n{self.log_path.read_text()}")
        self.url = line.split()[-1]
        self.port = int(self.url.rpartition(":")[2])
        if self.http is None or self.http.is_closed:
            self.http = self.client(self.admin_token)
        return self

    def stop(self, number=signal.SIGTERM):
        """Signal it, unless it has ended, and return its exit status."""
        self.process.send_signal(number)
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()

    def client(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False)

    def upload(self, task, data):
        """Post one batch with the upload token, and return the response."""
        headers = {"Content-Type": "application/octet-stream"}
        if self.upload_token:
            headers["Authorization"] = f"Bearer {self.upload_token}"
        return self.http.post(f"/v1/tasks/{task.name}/reports", content=data, headers=headers)

    def run(self, command, *arguments, status=0, url=None):
        """Run `ldphh COMMAND URL ARGUMENTS...` with the tokens in its environment."""
        whole = [*LDPHH, command, str(url or self.url), *map(str, arguments)]
        done = subprocess.run(whole, env=self.env, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done

    def status(self):
        return self.http.get("/v1/status").raise_for_status().json()

    def windows(self, task):
        return self.http.get(f"/v1/tasks/{task.name}/windows").raise_for_status().json()["windows"]

    def actor(self, role, index=0):
        return next(
            at for at in self.status()["actors"] if (at["role"], at["index"]) == (role, index)
        )

    def pids(self):
        """Return the service's processes, with those of its own Ray. Linux only."""
        return family(self.process.pid)

    def footprint(self):
        """Return its processes' open files, and its data directory's size. Linux only."""
        files, disk = 0, 0
        for pid in self.pids():
            with suppress(OSError):
                files += len(list(Path(f"/proc/{pid}/fd").iterdir()))
        for folder, _, names in os.walk(self.data_dir):
            for name in names:
                with suppress(OSError):
                    disk += Path(folder, name).stat().st_size
        return {"open_files": files, "disk_bytes": disk}

    def events(self):
        """Return the log so far."""
        lines = self.log_path.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]


@contextmanager
def serving(folder, *tasks, **settings):
    """Yield a started `Service`, and stop it afterwards."""
    service = Service(folder, *tasks, **settings).start()
    try:
        yield service
    finally:
        service.http.close()
        service.stop()


def eventually(look, timeout_s=PATIENCE_S):
    """Return the first true answer of `look`, which may fail meanwhile for want of a service."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            if answer := look():
                return answer
        except httpx.HTTPError as error:
            answer = error
        assert time.monotonic() < deadline, f"Still {answer!r} after {timeout_s} s."
        time.sleep(0.05)
