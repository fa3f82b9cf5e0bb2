"""Fixed steps of `time.step`."""

from fe_nlac.timestepping.control.schedule import FixedSchedule
from fe_nlac.timestepping.stepper import TimeStepper


class FixedSteps:
    """The controller of a run with no tolerance."""

    rejected = 0

    def __init__(self, stepper: TimeStepper) -> None:
        self._stepper = stepper
        self.schedule = FixedSchedule(stepper.time, stepper.case.output, stepper.diagnostics.time)

    def state(self) -> None:
        """Return nothing, since the time alone decides the next step."""

    def advance(self) -> None:
        self._stepper.attempt(*self.schedule.after(self._stepper.diagnostics.time))
        self._stepper.accept()
