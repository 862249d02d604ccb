//! The baseline: `rusqlite` with the host's settings, one index, and no reads.

use rusqlite::Connection;

/// What the host was seen to write.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub machine_bytes: usize,
    pub query_bytes: usize,
    pub transitions_per_commit: f64,
}

pub struct Bare {
    db: Connection,
    shape: Shape,
    rows: u64,
    transitions: u64,
    _folder: tempfile::TempDir,
}

impl Bare {
    /// It begins with this many rows.
    pub fn new(shape: Shape, rows: u64) -> Self {
        let folder = crate::folder();
        let db = Connection::open(folder.path().join("bare.db")).unwrap();
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA cache_size = -16384;
             CREATE TABLE machines (id TEXT PRIMARY KEY, record TEXT);
             CREATE TABLE outbox (id TEXT, ticket INTEGER, query TEXT, PRIMARY KEY (id, ticket)) WITHOUT ROWID;",
        )
        .unwrap();
        let mut bare = Self { db, shape, rows, transitions: 0, _folder: folder };
        bare.batched(|bare| (0..rows).for_each(|row| bare.write(id(row))));
        bare
    }

    /// Each rewrites one of `machines` rows.
    pub fn events(&mut self, count: u64, machines: u64) -> u64 {
        self.batched(|bare| (0..count).for_each(|n| bare.write(scattered(n, machines))));
        count
    }

    /// Each writes its row four times, and puts three queries through the outbox.
    pub fn orders(&mut self, count: u64, at_once: u64) -> u64 {
        let query = "q".repeat(self.shape.query_bytes);
        self.batched(|bare| {
            for _ in 0..count / at_once {
                let rows = bare.rows..bare.rows + at_once;
                bare.rows = rows.end;
                for (stage, row) in (0..4).flat_map(|it| rows.clone().map(move |row| (it, row))) {
                    if stage > 0 {
                        let sql = "DELETE FROM outbox WHERE id = ? AND ticket = ?";
                        bare.run(sql, (id(row), stage - 1));
                    }
                    if stage < 3 {
                        bare.run("INSERT INTO outbox VALUES (?, ?, ?)", (id(row), stage, &query));
                    }
                    bare.write(id(row));
                }
            }
        });
        count
    }

    fn batched(&mut self, work: impl FnOnce(&mut Self)) {
        self.run("BEGIN", []);
        work(self);
        self.run("COMMIT", []);
    }

    fn write(&mut self, id: String) {
        // SQLite does not write a row that stays the same.
        let mut record = self.transitions.to_string();
        record.push_str(&"m".repeat(self.shape.machine_bytes - record.len()));
        let sql = "INSERT INTO machines VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2";
        self.run(sql, (id, record));
        let batch = |transitions| (transitions as f64 / self.shape.transitions_per_commit) as u64;
        self.transitions += 1;
        if batch(self.transitions) > batch(self.transitions - 1) {
            self.run("COMMIT", []);
            self.run("BEGIN", []);
        }
    }

    fn run(&self, sql: &str, values: impl rusqlite::Params) {
        self.db.prepare_cached(sql).unwrap().execute(values).unwrap();
    }
}

pub fn id(row: u64) -> String {
    format!("{row:09}")
}

/// The machine of an event. In order of their ids, the baseline's batches would each fall on a few
/// pages, and those of concurrent callers would not.
pub fn scattered(event: u64, machines: u64) -> String {
    id(fastrand::Rng::with_seed(event).u64(..machines))
}
