"""Write contacts.csv and classes.csv: five days of badge contacts in a made-up school, with two planted changes.

On Friday from 10:00 to 11:00, pupil 1A-07 goes round the other classes. From 14:00 to 15:00, classes 2A and 2B are
taught together.
"""

import random
from datetime import datetime, timedelta
from pathlib import Path

CLASSES = {name: [f"{name}-{seat:02}" for seat in range(1, 26)] for name in ("1A", "1B", "2A", "2B")}
CLASS_OF = {pupil: name for name, pupils in CLASSES.items() for pupil in pupils}
PUPILS = list(CLASS_OF)
MONDAY = datetime(2024, 3, 4)
rng = random.Random(1)


def partner_of(pupil: str, time: datetime) -> str:
    """Pupils mostly meet their own class."""
    if time.weekday() == 4 and time.hour == 14 and CLASS_OF[pupil] in ("2A", "2B"):
        return rng.choice(CLASSES["2A"] + CLASSES["2B"])
    return rng.choice(CLASSES[CLASS_OF[pupil]] if rng.random() < 0.95 else PUPILS)


def contacts_at(time: datetime) -> list[tuple[str, str]]:
    pairs = [(pupil, partner_of(pupil, time)) for pupil in rng.sample(PUPILS, rng.randint(4, 10))]
    if time.weekday() == 4 and time.hour == 10:
        pairs.append(("1A-07", rng.choice(PUPILS)))
    return [(one, other) for one, other in pairs if one != other]


# The badges report every 20 seconds from 08:00 to 16:00.
times = [MONDAY + timedelta(days=day, hours=8, seconds=second) for day in range(5) for second in range(0, 8 * 3600, 20)]
rows = [f"{time.isoformat()},{one},{other}\n" for time in times for one, other in contacts_at(time)]
Path("contacts.csv").write_text("time,person1,person2\n" + "".join(rows))
Path("classes.csv").write_text("".join(f"{pupil},{name}\n" for pupil, name in CLASS_OF.items()))
