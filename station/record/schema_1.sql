PRAGMA application_id = 0x5A53504E;

CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    started INTEGER NOT NULL, -- milliseconds since 1970, UTC
    day TEXT NOT NULL,        -- by the station's clock
    serial TEXT NOT NULL,
    model TEXT NOT NULL,
    lot TEXT,
    operator TEXT,
    procedure TEXT NOT NULL,
    port TEXT NOT NULL,
    meter_serial TEXT,
    simulated INTEGER NOT NULL,
    summary TEXT NOT NULL     -- JSON, as at the start
) STRICT;
CREATE INDEX runs_by_time ON runs (started);
CREATE INDEX runs_by_serial ON runs (serial);
CREATE INDEX runs_by_lot ON runs (lot);
CREATE INDEX runs_by_port ON runs (port);

CREATE TABLE events (
    run INTEGER NOT NULL REFERENCES runs,
    at INTEGER NOT NULL,      -- milliseconds since 1970, UTC
    event TEXT NOT NULL       -- JSON; the row ids give the order
) STRICT;
CREATE INDEX events_by_run ON events (run);

CREATE TABLE outcomes (
    number INTEGER PRIMARY KEY, -- in the order in which runs ended
    run INTEGER NOT NULL UNIQUE REFERENCES runs,
    verdict TEXT NOT NULL,
    summary TEXT NOT NULL,      -- JSON
    not_restored TEXT           -- JSON, if the unit was left changed
) STRICT;

-- Bookkeeping, and no part of any record: the runs whose folder has not been written yet.
CREATE TABLE unfinished (run INTEGER PRIMARY KEY REFERENCES runs) STRICT;

CREATE TRIGGER runs_stay BEFORE UPDATE ON runs BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
CREATE TRIGGER runs_last BEFORE DELETE ON runs BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
CREATE TRIGGER events_stay BEFORE UPDATE ON events BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
CREATE TRIGGER events_last BEFORE DELETE ON events BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
CREATE TRIGGER outcomes_stay BEFORE UPDATE ON outcomes BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
CREATE TRIGGER outcomes_last BEFORE DELETE ON outcomes BEGIN SELECT RAISE(ABORT, 'records are only ever added'); END;
