-- Version 2. Times are nanoseconds since the Unix epoch, and each `sum` is a checksum of its row.

-- A machine's record is in a table of its own, so that a damaged one can be left behind.
CREATE TABLE machines (
    type TEXT NOT NULL,
    id TEXT NOT NULL,
    number INTEGER NOT NULL,
    -- These two repeat what the record says, for the indexes.
    status TEXT NOT NULL,
    -- When it goes on without an input. For a busy machine that is 0.
    turn INTEGER,
    sum INTEGER NOT NULL,
    PRIMARY KEY (type, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX machines_by_status ON machines (type, status);
CREATE INDEX machines_by_turn ON machines (type, turn) WHERE turn IS NOT NULL;

CREATE TABLE records (
    number INTEGER PRIMARY KEY,
    -- If there is a layout, each byte 1 in the record stands for its next piece.
    layout INTEGER,
    -- A line each for its ledger, its snapshot and their checksum.
    record TEXT NOT NULL
) STRICT;

-- The names and declarations that snapshots share, as pieces that each end with the byte 1.
CREATE TABLE layouts (sum INTEGER PRIMARY KEY, pieces TEXT NOT NULL) STRICT;
-- A layout serves many machines, so it is stored twice.
CREATE TABLE spare_layouts (sum INTEGER PRIMARY KEY, pieces TEXT NOT NULL) STRICT;

-- The queries whose handlers have not ended, in order of issue.
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    -- When a query that has been put off is due, and how long its wait is.
    due INTEGER,
    wait INTEGER,
    id TEXT NOT NULL,
    mark INTEGER NOT NULL,
    ticket INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    sum INTEGER NOT NULL,
    upgrades INTEGER NOT NULL,
    query TEXT NOT NULL
) STRICT;
CREATE INDEX outbox_by_due ON outbox (type, due) WHERE due IS NOT NULL;

-- The queries in the outbox whose machines have been deleted, not abandoned. They are still owed
-- their first attempt.
CREATE TABLE parting_queries (
    mark INTEGER NOT NULL,
    ticket INTEGER NOT NULL,
    sum INTEGER NOT NULL,
    PRIMARY KEY (mark, ticket)
) STRICT, WITHOUT ROWID;

-- The links and their answers that are committed and have yet to be delivered, in order. Each has the
-- type and the id of the machine that it goes to, and its input in JSON.
CREATE TABLE letters (
    number INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    id TEXT NOT NULL,
    sum INTEGER NOT NULL,
    input TEXT NOT NULL
) STRICT;

-- The idempotency keys of the events that each machine has accepted.
CREATE TABLE event_keys (
    machine INTEGER NOT NULL,
    key TEXT NOT NULL,
    sum INTEGER NOT NULL,
    PRIMARY KEY (machine, key)
) STRICT, WITHOUT ROWID;

-- The results of those events that were called with a key. An empty text stands for no result.
CREATE TABLE results (
    machine INTEGER NOT NULL,
    key TEXT NOT NULL,
    sum INTEGER NOT NULL,
    upgrades INTEGER NOT NULL,
    result TEXT NOT NULL,
    PRIMARY KEY (machine, key)
) STRICT;

-- The queries that machines have asked since they were restored from a backup.
CREATE TABLE asked_since_restore (
    machine INTEGER NOT NULL,
    ticket INTEGER NOT NULL,
    mark INTEGER NOT NULL,
    sum INTEGER NOT NULL,
    PRIMARY KEY (machine, ticket, mark)
) STRICT, WITHOUT ROWID;
