"""Defaults and limits of station networks. Dialogs read them too, so this imports no numpy."""

ALL = "all"  # the network at which every station is a stop

DEFAULT_SPEED = 60.0  # km/h, on a line that has none
SNAP_DISTANCE = 500.0  # metres from a station to its line
GAP_TOLERANCE = 50.0  # metres from a loose line end to a line that it joins
MERGE_DISTANCE = 150.0  # metres between records of one station, whatever their ids
TRANSFER_DISTANCE = 500.0  # metres of a walk between lines, or between records with the same id
TRANSFER_PENALTY = 5.0  # minutes, on top of the walk
WALKING_SPEED = 4.8  # km/h

MAX_EIGENVECTORS = 200  # of one network
MAX_STATIONS = 15_000  # of one network with travel times
MAX_TABLE_ROWS = 5_000_000  # of a table of travel times
MAX_NEAR_PAIRS = 5_000_000  # of station records within walking distance of each other
MAX_SIMULATED_SALES = 2_000_000
MAX_SIMULATED_YEARS = 100

EIGENVECTOR_FIELDS = 20  # of one network, that a tool writes unless asked for more
