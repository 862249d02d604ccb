//! The rows of the letters between machines. The sender's commit writes one, and the receiver's removes it,
//! so each acts once. They are read only when a host opens.

use rusqlite::{Connection, Result, Row};

use super::faults::{damaged, number, sum, text};
use super::rows::for_each;
use crate::pure::Letter;

pub const REMOVALS: [&str; 2] =
    ["DELETE FROM letters WHERE number = ?", "DELETE FROM letters WHERE number BETWEEN ? AND ?"];

/// A letter with the number of its row, and the text of its input.
pub struct Posted {
    pub number: i64,
    pub letter: Letter,
    text: String,
}

impl Posted {
    pub fn new(number: i64, letter: Letter) -> Self {
        let text = serde_json::to_string(&letter.input).expect("an input is plain data");
        Self { number, letter, text }
    }

    pub fn size(&self) -> usize {
        self.text.len()
    }
}

fn sum_of(number: i64, [kind, id, input]: [&str; 3]) -> i64 {
    sum(&[&number.to_le_bytes(), kind.as_bytes(), id.as_bytes(), input.as_bytes()])
}

pub fn last_number(db: &Connection) -> Result<i64> {
    db.query_row("SELECT ifnull(max(number), 0) FROM letters", [], |row| row.get(0))
}

pub fn add(db: &Connection, letters: &[Posted]) -> Result<()> {
    let sql = "INSERT INTO letters VALUES (?, ?, ?, ?, ?)";
    for_each(db, sql, letters, |statement, Posted { number, letter, text }| {
        let Letter { kind, id, .. } = letter;
        statement.execute((number, kind, id, sum_of(*number, [kind, id, text]), text))
    })
}

/// Reads a whole row.
pub fn checked(row: &Row<'_>) -> Result<(i64, Letter)> {
    let [row_number, stored_sum] = [0, 3].map(|column| number(row, column));
    let [kind, id, input] = [1, 2, 4].map(|column| text(row, column));
    let is_whole = stored_sum == sum_of(row_number, [&kind, &id, &input]);
    match serde_json::from_str(&input).ok().filter(|_| is_whole) {
        Some(input) => Ok((row_number, Letter { kind, id, input })),
        None => Err(damaged(&format!("a link to {id:?}"))),
    }
}

/// Gives each letter, or why it cannot be read.
pub fn all(db: &Connection) -> Result<Vec<Result<(i64, Letter)>>> {
    let mut statement = db.prepare("SELECT * FROM letters ORDER BY number")?;
    Ok(statement.query_map([], checked)?.collect())
}
