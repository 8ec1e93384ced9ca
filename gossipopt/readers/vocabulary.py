"""What people call the columns of tables and the keys of fed lines. A new spelling goes here.

Of a role's names, the earlier one is looked for first. Case, spacing and a unit do not matter. A kind of
reading lists its own `aliases`.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from gossipopt.sensing import KINDS, kind_names

#: The other names of each role.
Roles: TypeAlias = Mapping[str, Sequence[str]]

# Sensors and true paths
NODE = ("name", "node", "sensor", "mote", "anchor", "station", "label", "id", "receiver")
AXES: Roles = {
    "x": ("x_location", "x_position", "x_pos", "x_coord", "x_m", "pos_x", "east", "easting"),
    "y": ("y_location", "y_position", "y_pos", "y_coord", "y_m", "pos_y", "north", "northing"),
    "z": ("z_location", "z_position", "z_pos", "z_coord", "z_m", "pos_z", "height"),
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
    "altitude": ("alt",),
}
PLACES: Roles = {"name": (*NODE[1:], *(f"{name}_id" for name in NODE)), **AXES, "heading": ()}

# Readings
TIME: tuple[str, ...] = ("timestamp", "datetime", "seconds", "t", "time_s", "time_ms", "time_us", "time_ns")
TIME += ("stamp", "ts", "millis", "micros", "sec", "secs", "uptime", "epoch")
SENSOR: tuple[str, ...] = ("anchor", "receiver", "node", "station", "name", "id", "sensor_id", "anchor_id")
SENSOR += ("receiver_id", "station_id", "node_id", "scanner", "gateway", "ap", "bssid", "anchor_name")
SENSOR += ("sensor_name",)
TARGET: tuple[str, ...] = ("target_id", "target_name", "target_mac", "target_address")
TARGET += ("tag", "tag_id", "tag_name", "tag_mac", "tag_address")
_CARRIERS = ("beacon", "transmitter", "emitter", "device", "object", "asset", "animal", "aircraft", "mobile")
#: Some files call their sensors so.
MAYBE_TARGET = (*(f"{who}{end}" for who in _CARRIERS for end in ("", "_id")), "icao", "icao24", "epc", "mac")
#: In a fed line, these name the sensor only if there is one of that name.
MAYBE_SENSOR = ("id", "name")
#: As a live peer heads it: a name that a spreadsheet would take for a formula begins with an apostrophe.
ESCAPED_TARGET = "target (escaped)"
OTHER = ("other_sensor", "other_anchor", "other_id", "reference", "ref", "reference_anchor", "ref_anchor")
SD = ("sd", "std", "stddev", "stdev", "sigma", "deviation")

# Words within a name
#: With one of these, a column that speaks of a range is something else.
NOT_READ = {"true", "truth", "gt", "real", "actual", "error", "err", "var", "variance", "min", "max", "rate"}
NOT_READ |= {"difference", "id", "count", "quality", "status", "valid", *SD}
#: In a path such as field.pose.orientation.x, these say that the last word is not what it seems.
OTHER_BRANCHES = {"orientation", "rotation", "angular", "linear", "twist", "velocity", "covariance"}
#: These may tell which way a sensor faces.
FACING = {"heading", "yaw", "boresight", "orientation", "rotation", "facing", "azimuth", "theta"}
FACING |= {"quaternion", "pitch", "roll", "tilt", "direction", "bearing", "angle", "qw"}
#: Matter if their column varies.
FLAGS = {"valid", "invalid", "status", "run", "session", "trial", "experiment", "floor", "tag", "target"}

# Links
SOURCES: tuple[str, ...] = ("source", "from", "src", "u", "node1", "nodea", "tail", "start", "origin")
SOURCES += ("sourceid", "fromnodeid")
TARGETS = ("target", "to", "dst", "v", "node2", "nodeb", "head", "end", "destination", "targetid", "tonodeid")
ROUNDS = ("round", "t", "time", "step", "timestep", "iteration", "epoch", "snapshot", "slot")

# Rows to learn from
LABELS = ("label", "target", "class", "y")
DATES = ("time", "timestamp", "datetime", "date")
ROW_NUMBERS = ("", "id", "no", "no.", "index", "unnamed:0")
RATINGS: Roles = {
    "user": ("userid", "uid", "customer", "customerid", "reviewer", "reviewerid"),
    "item": ("itemid", "movie", "movieid", "film", "product", "productid", "book", "bookid", "isbn"),
    "rating": ("score", "stars", "value"),
    "time": DATES[1:],
}

# Cells
MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "\\n", "?", "-", "--", "—", "."),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
)
NO_READING = ("inf", "+inf", "-inf", "infinity", "-infinity", "0xffff", "0xffffffff")


def reading_roles() -> Roles:
    roles: dict[str, Sequence[str]] = {"time": TIME, "sensor": SENSOR, "target": TARGET}
    roles |= {"other": OTHER, "sd": SD[1:]}
    for name in kind_names():
        roles[name] = KINDS[name].aliases
        roles[f"{name}_sd"] = [f"{own}_{word}" for own in (name, *roles[name]) for word in SD][1:]
    return roles


def names_in(roles: Roles) -> list[str]:
    return [name for role, others in roles.items() for name in (role, *others)]
