"""read_vcons.py FILE...: prints what the vcon library objects to in each file, and reads from it."""

import json
import sys
from pathlib import Path

from vcon import Vcon


def read(text):
    vcon = Vcon.build_from_json(text)
    return {
        "objections": vcon.is_valid()[1],
        "uuid": vcon.uuid,
        "parties": [party.to_dict() for party in vcon.parties],
        "dialog": vcon.dialog,
        "report": vcon.find_analysis_by_type("report"),
    }


print(json.dumps([read(Path(name).read_text(encoding="utf-8")) for name in sys.argv[1:]]))
