"""Steps of `time.step`."""

from fe_nlac.scheme.evolution import Stepping
from fe_nlac.stepping.schedule import FixedSchedule


class FixedSteps:
    rejected = 0

    def __init__(self, stepper: Stepping) -> None:
        self._stepper = stepper
        self.schedule = FixedSchedule(stepper.time, stepper.case.output, stepper.diagnostics.time)

    def state(self) -> None:
        """The time alone decides the next step."""

    def advance(self) -> None:
        self._stepper.attempt(*self.schedule.after(self._stepper.diagnostics.time))
        self._stepper.accept()
