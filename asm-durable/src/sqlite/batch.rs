//! The changes of several machines in one transaction: it reads the machines, plans what becomes of
//! them, and writes that.

use rusqlite::{Connection, Result};

use super::cache::Cache;
use super::fetch::{Fetched, fetch};
use super::file::Database;
use super::outbox::{Entry, note_attempts};
use super::plan::{Plan, Planner};
use super::queue::Group;
use super::writes::Writes;
use crate::time::Time;

/// The time of day, and that of the outbox.
#[derive(Clone, Copy)]
pub struct Times {
    pub now: Time,
    pub steady: Time,
}

/// Groups with the plan for each.
#[derive(Default)]
pub struct Batch {
    pub groups: Vec<Group>,
    pub plan: Plan,
}

/// Writes the first groups, at least one, and the counts of attempts that have begun. After an error
/// nothing is written.
pub fn commit(
    database: &mut Database,
    cache: &mut Cache,
    (groups, begun): (&[Group], &[Entry]),
    times: Times,
) -> Result<Plan> {
    let mut plan = Plan::default();
    let mut commit = || {
        begin(database, cache, begun)?;
        let fetched = fetch(database, cache, groups)?;
        add(database, &mut plan, (groups, fetched), times.now);
        write(&database.connection, groups, &plan.writes, times.steady)
    };
    commit().inspect_err(|_| roll_back(database)).map(|()| plan)
}

/// Begins a transaction with the counts of attempts, and says whether another program has written
/// since the last.
pub fn begin(database: &Database, cache: &mut Cache, begun: &[Entry]) -> Result<bool> {
    let db = &database.connection;
    run(db, "BEGIN IMMEDIATE")?;
    begun.iter().try_for_each(|entry| note_attempts(db, entry))?;
    cache.refresh(db)
}

/// Adds the first groups to a plan, and gives their number. It does not use the connection.
pub fn add(
    Database { layouts, numbers, .. }: &mut Database,
    plan: &mut Plan,
    (groups, fetched): (&[Group], Vec<Fetched>),
    now: Time,
) -> usize {
    Planner { layouts, numbers, now }.plan(plan, groups, fetched)
}

/// Ends the transaction, unless it fails.
pub fn write(db: &Connection, groups: &[Group], writes: &Writes, steady: Time) -> Result<()> {
    writes.execute(db, groups, steady)?;
    run(db, "COMMIT")
}

/// Every plan that has not been written is void after this.
pub fn roll_back(database: &mut Database) {
    _ = run(&database.connection, "ROLLBACK");
    database.layouts.forget();
}

fn run(db: &Connection, sql: &str) -> Result<()> {
    db.prepare_cached(sql)?.execute([]).map(drop)
}
