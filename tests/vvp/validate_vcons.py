"""validate_vcons.py SCHEMA FILE...: prints where each file breaks the vCon JSON schema, and how."""

import hashlib
import json
import sys
from pathlib import Path

from jsonschema import Draft7Validator, FormatChecker

# Of vcon_json_schema.json at the working group's tag draft-ietf-vcon-vcon-core-03, as digest()
# gives it. The copy that we read is a third party's, and counts only if it says the same.
PUBLISHED = "fb7b3390c9c096f1e09b3cb4336ee0e7c7999dbd0d9649865d18b44eb3ca73c3"


def load(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def digest(value):
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return hashlib.sha256(text.encode()).hexdigest()


def faults(validator, name):
    return [f"{error.json_path} {error.validator}" for error in validator.iter_errors(load(name))]


schema = load(sys.argv[1])
if digest(schema) != PUBLISHED:
    sys.exit(f"{sys.argv[1]} is not the working group's schema: remove it, and run scripts/test")
# Naming the formats makes a missing checker an error. By default it is passed over.
validator = Draft7Validator(schema, format_checker=FormatChecker(["date-time", "uuid"]))
print(json.dumps([faults(validator, name) for name in sys.argv[2:]]))
