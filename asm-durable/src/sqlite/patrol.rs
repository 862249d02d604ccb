//! Walks once through the machines' rows and the outbox after a host has opened, a little at a time.
//!
//! A checksum shows damage when its row is read. But damage to an index, or to a column by which rows
//! are chosen, keeps a timer or a query from ever being read.

use std::path::PathBuf;
use std::time::Duration;

use rusqlite::{Connection, Result, Row};

use super::faults::{is_damage, number, text};
use super::inspection::Inspection;
use super::{outbox, rows};
use crate::time::Time;

/// So many rows of each table are read at each of these intervals.
const ROWS: i64 = 256;
const INTERVAL: Duration = Duration::from_millis(250);

pub enum Finding {
    /// The type and id of a machine whose row and index entries disagree.
    Unindexed(String, String),
    /// A row that fails its checksum, or a page that SQLite finds fault with.
    Damaged(String),
}

pub struct Patrol {
    /// When it goes on, by the steady clock, unless it has ended.
    pub next: Option<Time>,
    /// The last row of each table that has been read, until that table has been walked.
    machine: Option<(String, String)>,
    query: Option<i64>,
    /// Later rows are this host's own.
    last_query: i64,
    /// The file whose pages are yet to be checked, and then that check until it has ended.
    unchecked: Option<PathBuf>,
    inspection: Option<Inspection>,
}

impl Patrol {
    pub fn new(start: Option<Time>, last_query: i64, unchecked: Option<PathBuf>) -> Self {
        let next = start.map(|start| start.plus(INTERVAL));
        Self {
            next,
            machine: Some(Default::default()),
            query: Some(i64::MIN),
            last_query,
            unchecked,
            inspection: None,
        }
    }

    /// Reads the next rows, if it is time. After an error it leaves that table.
    pub fn step(&mut self, db: &Connection, now: Time) -> Vec<Finding> {
        let mut findings = Vec::new();
        if self.next.is_some_and(|next| next <= now) {
            let walks =
                [self.walk_machines(db, &mut findings), self.walk_outbox(db, &mut findings)];
            let errors = walks.into_iter().filter_map(Result::err);
            findings.extend(errors.map(|error| Finding::Damaged(error.to_string())));
            if let Some(path) = self.unchecked.take() {
                self.inspection = Inspection::start(&path);
            }
            let fault = self.inspection.take_if(|it| it.has_ended()).and_then(Inspection::fault);
            findings.extend(fault.map(|why| Finding::Damaged(format!("a page is damaged: {why}"))));
            let goes_on =
                self.machine.is_some() || self.query.is_some() || self.inspection.is_some();
            self.next = goes_on.then(|| now.plus(INTERVAL));
        }
        findings
    }

    fn walk_machines(&mut self, db: &Connection, findings: &mut Vec<Finding>) -> Result<()> {
        let Some(after) = self.machine.take() else { return Ok(()) };
        let sql = "SELECT type, id, number, sum,
                       EXISTS (SELECT 1 FROM machines INDEXED BY machines_by_status
                           WHERE (type, status, id) = (it.type, it.status, it.id))
                       AND (turn IS NULL OR EXISTS (SELECT 1 FROM machines INDEXED BY machines_by_turn
                           WHERE type = it.type AND turn = it.turn AND id = it.id))
                   FROM machines AS it WHERE (type, id) > (?, ?) ORDER BY type, id LIMIT ?";
        let judge = |row: &Row<'_>| {
            let [kind, id] = [0, 1].map(|column| text(row, column));
            if rows::head_sum(&kind, &id, number(row, 2)) != number(row, 3) {
                findings.push(Finding::Damaged(format!("the row of {kind:?} {id:?} is damaged")));
            } else if number(row, 4) == 0 {
                findings.push(Finding::Unindexed(kind.clone(), id.clone()));
            }
            Ok((kind, id))
        };
        let mut statement = db.prepare_cached(sql)?;
        let last = statement.query_map((&after.0, &after.1, ROWS), judge)?.last().transpose()?;
        // Damage can break the order, and the walk must still end.
        self.machine = last.filter(|last| *last > after);
        Ok(())
    }

    fn walk_outbox(&mut self, db: &Connection, findings: &mut Vec<Finding>) -> Result<()> {
        let Some(after) = self.query.take() else { return Ok(()) };
        let sql =
            "SELECT number FROM outbox WHERE number > ? AND number <= ? ORDER BY number LIMIT ?";
        let mut statement = db.prepare_cached(sql)?;
        let numbers = statement.query_map((after, self.last_query, ROWS), |row| row.get(0))?;
        let numbers: Vec<i64> = numbers.collect::<Result<_>>()?;
        for &row in
            numbers.iter().filter(|row| outbox::read(db, **row).is_err_and(|it| is_damage(&it)))
        {
            let id = outbox::owner(db, row).unwrap_or_default();
            findings.push(Finding::Damaged(format!("a query of {id:?} is damaged")));
        }
        self.query = numbers.last().copied().filter(|last| *last > after);
        Ok(())
    }
}
