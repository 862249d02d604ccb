//! The results of calls: those who wait for one, and the rows of those that have keys.

use std::sync::Mutex;

use rusqlite::{Connection, OptionalExtension, Result, Row};
use tokio::sync::oneshot;

use super::cache::Name;
use super::faults::{damaged, number, sum, text};
use super::lock::lock;
use super::map::Map;
use super::rows::for_each;
use crate::pure::{Answer, Caller, Encoded};

type Waiter = (Name, Caller);

/// The callers in this process who wait for results. Those of one key can be several.
#[derive(Default)]
pub struct Callers(Mutex<Map<Waiter, Vec<oneshot::Sender<Answer>>>>);

/// A caller waits until this is dropped.
pub struct Waiting<'a> {
    callers: &'a Callers,
    waiter: Waiter,
    pub answer: oneshot::Receiver<Answer>,
}

impl Callers {
    pub fn enter(&self, name: Name, caller: Caller) -> Waiting<'_> {
        let (sender, answer) = oneshot::channel();
        let waiter = (name, caller);
        lock(&self.0).entry(waiter.clone()).or_default().push(sender);
        Waiting { callers: self, waiter, answer }
    }

    pub fn answer(&self, name: Name, caller: Caller, answer: &Answer) {
        let senders = lock(&self.0).remove(&(name, caller));
        senders.into_iter().flatten().for_each(|sender| _ = sender.send(answer.clone()));
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.answer.close();
        let mut callers = lock(&self.callers.0);
        let Some(senders) = callers.get_mut(&self.waiter) else { return };
        senders.retain(|sender| !sender.is_closed());
        if senders.is_empty() {
            callers.remove(&self.waiter);
        }
    }
}

fn sum_of(machine: i64, key: &str, upgrades: i64, result: &str) -> i64 {
    sum(&[&machine.to_le_bytes(), key.as_bytes(), &upgrades.to_le_bytes(), result.as_bytes()])
}

/// Each has the number of its machine, and its key.
pub fn add(db: &Connection, results: &[(i64, String, Answer)]) -> Result<()> {
    let sql = "INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?)";
    for_each(db, sql, results, |statement, (machine, key, answer)| {
        let (upgrades, result) =
            answer.as_ref().map_or((0, ""), |it| (it.upgrades as i64, &it.text));
        statement.execute((machine, key, sum_of(*machine, key, upgrades, result), upgrades, result))
    })
}

/// Reads a whole row.
pub fn checked(row: &Row<'_>) -> Result<Answer> {
    let [machine, stored_sum, upgrades] = [0, 2, 3].map(|column| number(row, column));
    let [key, result] = [1, 4].map(|column| text(row, column));
    if stored_sum != sum_of(machine, &key, upgrades, &result) {
        return Err(damaged(&format!("the result of {key:?}")));
    }
    Ok((!result.is_empty()).then(|| Encoded::new(upgrades as usize, result)))
}

pub fn stored(db: &Connection, machine: i64, key: &str) -> Result<Option<Answer>> {
    let sql = "SELECT * FROM results WHERE machine = ? AND key = ?";
    db.prepare_cached(sql)?.query_row((machine, key), checked).optional()
}
