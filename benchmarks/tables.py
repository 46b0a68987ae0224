"""Results as Markdown tables, ready for the docs."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[1]


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def public_data():
    folder = os.environ.get("EDGETIDE_DATA")
    if not folder:
        print("Skipped: EDGETIDE_DATA does not name a folder of public data sets.")
    return folder and Path(folder)
