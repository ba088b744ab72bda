"""The background thread that fetches the task and empties the outbox."""

import json
import math
import threading
import time
from contextlib import suppress

from ldphh_stream.client.device import Device
from ldphh_stream.client.notices import Notices
from ldphh_stream.client.schedule import Pause, refresh_pause
from ldphh_stream.client.transport import Reply, Transport
from ldphh_stream.errors import TaskError

_MAX_SLEEP_S = 60  # clocks jump, and other processes leave reports behind
_REMEDIES = {
    401: "Check the token.",
    404: "Check the URL and the task's name.",
    409: "The server's task differs from the app's. If the app bundles it, update it.",
    410: "Its window had closed. If that is common, lengthen the task's grace_s.",
    422: "Its window has not begun. Check the device's clock.",
}


class Courier:
    """Works in rounds. With cover reports on, recording a value never starts one."""

    def __init__(self, device: Device, transport: Transport, notices: Notices) -> None:
        self._device = device
        self._transport = transport
        self._notices = notices
        self._fetch_pause = Pause()
        self._task_refused = False
        self._stopped = False
        self.reset()

    def reset(self) -> None:
        """Forget the thread and all who wait for it, as the child of a fork must."""
        self._changed = threading.Condition()
        self._started = False
        self._asked = self._served = self._hurrying = 0
        self._empty = False

    def wake(self) -> int:
        """Ask for a round, and return its number."""
        with self._changed:
            if not self._started:
                with suppress(RuntimeError):  # out of threads, or exiting: the disk has the report
                    threading.Thread(target=self._run, name="ldphh-client", daemon=True).start()
                    self._started = True
            self._asked += 1
            self._changed.notify_all()
            return self._asked

    def flush(self, timeout_s: float, *, retry: bool) -> bool:
        """Send what is held back, and say whether nothing is left."""

        def done() -> bool:
            settled = self._empty and (self._task_refused or not self._device.lacks_task)
            return self._stopped or (self._served >= number and (settled or not retry))

        with self._changed:
            self._hurrying += 1
            try:
                number = self.wake()
                self._changed.wait_for(done, min(timeout_s, threading.TIMEOUT_MAX))
            finally:
                self._hurrying -= 1
            return self._served >= number and self._empty and not self._device.lacks_task

    def stop(self) -> None:
        """End the thread, after any request that is under way."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def _run(self) -> None:
        while not self._stopped:
            with self._changed:
                number, hurry = self._asked, self._hurrying > 0
            next_upload = self._round(hurry)
            with self._changed:
                self._served, self._empty = number, next_upload == math.inf
                self._changed.notify_all()
                if self._asked == number:
                    self._changed.wait(self._sleep_s(next_upload, hurry))

    def _round(self, hurry: bool) -> float | None:
        """Do all that is due. Return the time of the next upload, or None if the disk fails."""
        self._deliver(hurry)  # first, so that a server that hangs on the task still gets reports
        if self._fetch_time(hurry) <= time.time() and not self._stopped:
            self._fetch()
            self._deliver(hurry)
        return self._device.update(lambda outbox: outbox.next_time(time.time(), hurry=hurry))

    def _sleep_s(self, next_upload: float | None, hurry: bool) -> float:
        now, task = time.time(), self._device.task
        waits = [_MAX_SLEEP_S, self._fetch_time(hurry) - now]
        if next_upload is not None:
            waits.append(next_upload - now)
        if task and self._device.cover:
            waits.append(task.window_s - now % task.window_s)
        return max(min(waits), 0.01)

    def _fetch_time(self, hurry: bool) -> float:
        return math.inf if self._device.bundled else self._fetch_pause.end(time.time(), hurry=hurry)

    def _fetch(self) -> None:
        reply = self._transport.fetch_task()
        parameters = None
        with suppress(ValueError, RecursionError):
            parameters = json.loads(reply.body)
        if reply.accepted and isinstance(parameters, dict):
            self._fetch_pause = refresh_pause(time.time())
            try:
                self._device.adopt(parameters)
                self._task_refused = False
            except (TaskError, RecursionError) as error:
                self._task_refused = True
                self._notices.warn(f"No reports are made. {error!s:.300}")
        else:
            self._complain("The task could not be fetched", reply)
            self._task_refused = reply.refused
            self._fetch_pause = self._fetch_pause.after_failure(time.time(), reply.retry_after_s)

    def _deliver(self, hurry: bool) -> None:
        if not self._stopped:
            self._device.tend()
        while not self._stopped and self._send_one(hurry):
            pass

    def _send_one(self, hurry: bool) -> bool:
        update, now = self._device.update, time.time()
        last = update(lambda outbox: outbox.pause) or Pause()
        meanwhile = last.after_failure(now)  # it stands if this process dies before the reply
        batch = update(lambda outbox: outbox.take(now, meanwhile, hurry=hurry))
        if batch is None:
            return False
        reply = self._transport.upload(batch)
        if not reply.accepted:
            self._complain("A report was not delivered", reply)
        if reply.status == 409:
            self._fetch_pause = Pause()
        if reply.accepted or reply.refused:
            update(lambda outbox: outbox.remove(batch))
            return True
        pause = last.after_failure(time.time(), reply.retry_after_s)
        update(lambda outbox: setattr(outbox, "pause", pause))
        return False

    def _complain(self, what: str, reply: Reply) -> None:
        if reply.refused:
            remedy = _REMEDIES.get(reply.status, "Check that the URL is the service's.")
            self._notices.warn(f"{what}: HTTP {reply.status}. {remedy}")
        elif 200 <= reply.status < 400:
            self._notices.warn(f"{what}: the answer is a redirect or not a task. Check the URL.")
        else:
            cause = f"HTTP {reply.status}" if reply.status else "a network fault"
            self._notices.note(f"{what}: {cause}. It will be tried again.")
