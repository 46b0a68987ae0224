"""The measures, a file each. To add one, write a subclass of `Measure` and list it here."""

from edgetide.monitor.detect.measure import Measure
from edgetide.monitor.detect.measures.displacement import Displacement
from edgetide.monitor.detect.measures.duration import Duration
from edgetide.monitor.detect.measures.events import Events
from edgetide.monitor.detect.measures.failures import Failures
from edgetide.monitor.detect.measures.formed import Formed
from edgetide.monitor.detect.measures.lost import Lost
from edgetide.monitor.detect.measures.mixing import Mixing
from edgetide.monitor.detect.measures.partners import Partners
from edgetide.monitor.detect.measures.presence import Presence
from edgetide.monitor.detect.measures.shift import Shift
from edgetide.monitor.detect.measures.split import Split
from edgetide.monitor.detect.measures.strangers import Strangers
from edgetide.monitor.detect.measures.turnover import Turnover
from edgetide.monitor.detect.measures.types import NewTypes
from edgetide.monitor.detect.measures.weight import Weight

MEASURES: tuple[Measure, ...] = (
    Events(),
    Weight(),
    Duration(),
    Failures(),
    NewTypes(),
    Partners(),
    Presence(),
    Formed(),
    Lost(),
    Turnover(),
    Strangers(),
    Mixing(),
    Split(),
    Displacement(),
    Shift(),
)
