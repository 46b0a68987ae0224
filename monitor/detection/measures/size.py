"""`size`: the mean weight of one event, where the weight has no unit. It may be a duration, and is judged as one."""

from edgetide.monitor.detection.measure import Voice, plain_number
from edgetide.monitor.detection.measures.duration import Duration
from edgetide.monitor.detection.observation import Observation


class Size(Duration):
    name, label = "size", "weight of one event"
    change = "more"

    def applies_to(self, window: Observation) -> bool:
        return window.unit is None

    def describe(self, voice: Voice) -> str:
        events = voice.say("its events to", "events to it from", "its events with") + f" {voice.other}"
        events = events if voice.other else voice.say("its events", "events to it", "its events")
        return f"has heavier events: {events} weigh {plain_number(voice.observed)} each"

    def amount(self, figure: float, unit: str | None) -> str:
        return plain_number(figure)
