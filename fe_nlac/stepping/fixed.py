"""Steps of `time.step`."""

from fe_nlac.stepping.backend import Backend
from fe_nlac.stepping.schedule import FixedSchedule


class FixedSteps:
    rejected = 0

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.schedule = FixedSchedule(
            backend.case.time, backend.case.output, backend.diagnostics.time
        )

    def state(self) -> None:
        """The time alone decides the next step."""

    def advance(self) -> None:
        self._backend.attempt(*self.schedule.after(self._backend.diagnostics.time))
        self._backend.accept()
