-- Version 1. Times are nanoseconds since the Unix epoch.

CREATE TABLE machines (
    number INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    id TEXT NOT NULL,
    status TEXT NOT NULL,
    -- When it goes on without an input.
    wake INTEGER,
    -- A line of JSON for its ledger, and one for its snapshot.
    record TEXT NOT NULL,
    UNIQUE (type, id)
) STRICT;
CREATE INDEX machines_by_status ON machines (type, status, id);
CREATE INDEX machines_by_wake ON machines (type, wake) WHERE wake IS NOT NULL;

-- The queries whose handlers have not ended.
CREATE TABLE outbox (
    type TEXT NOT NULL,
    due INTEGER NOT NULL,
    id TEXT NOT NULL,
    incarnation INTEGER NOT NULL,
    ticket INTEGER NOT NULL,
    failures INTEGER NOT NULL,
    upgrades INTEGER NOT NULL,
    query TEXT NOT NULL,
    PRIMARY KEY (type, due, id, incarnation, ticket)
) STRICT, WITHOUT ROWID;

-- The idempotency keys of the events that each machine has accepted.
CREATE TABLE event_keys (
    machine INTEGER NOT NULL,
    key TEXT NOT NULL,
    PRIMARY KEY (machine, key)
) STRICT, WITHOUT ROWID;
