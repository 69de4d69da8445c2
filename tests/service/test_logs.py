import json
import logging
import sys

from service.logs import Formatter, LogFormat


def record(message, **more):
    return logging.makeLogRecord({"name": "gridjac", "levelname": "INFO", "msg": message, "created": 1.5} | more)


def test_json_has_the_extra_fields():
    assert json.loads(Formatter(LogFormat.JSON).format(record("estimating", areas=3))) == {
        "time": "1970-01-01T00:00:01.500000Z",
        "level": "info",
        "logger": "gridjac",
        "message": "estimating",
        "areas": 3,
    }


def test_a_devices_text_stays_on_one_line():
    line = Formatter(LogFormat.TEXT).format(record("station A\nerror\x1b[2J", source="a\nb"))
    assert line == '1970-01-01T00:00:01.500000Z info    station A error [2J source="a\\nb"'


def test_secrets_are_hidden_wherever_they_stand():
    try:
        raise ValueError("hunter2")
    except ValueError:
        slip = record("with hunter2", url="redis://:hunter2@host", exc_info=sys.exc_info())
    for style in LogFormat:
        line = Formatter(style, ["hunter2", ""]).format(slip)
        assert "hunter2" not in line
        assert "ValueError: ***" in line
