import importlib
import sys

STUDIES = (
    "paper",
    "detection",
    "recordings",
    "incidents",
    "public_data",
    "reading",
    "counters",
    "fuzzing",
    "speed",
    "questions",
    "pages",
    "throughput",
    "flink",
    "crashes",
    "cluster",
    "soak",
    "one_off_ids",
)

if unknown := set(sys.argv[1:]) - set(STUDIES):
    sys.exit(f"No study called {', '.join(unknown)}. There are: {', '.join(STUDIES)}")
for name in sys.argv[1:] or STUDIES:
    print(f"# {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
