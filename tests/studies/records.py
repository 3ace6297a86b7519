"""Where the studies keep the figures that the manual shows."""

import json
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "docs" / "benchmarks"


def record_case(study, case, figures):
    """Write the figures of one case to ``docs/benchmarks/STUDY.json``, and keep its other cases."""
    path = FOLDER / f"{study}.json"
    cases = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    cases[case] = figures
    path.write_text(json.dumps(cases, indent=1) + "\n", encoding="utf-8")
    print(case, figures, flush=True)
