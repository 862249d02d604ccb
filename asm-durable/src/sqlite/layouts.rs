//! Stores once the names and declarations that the snapshots of a program share.
//!
//! Whatever is cut out of a snapshot is put back byte for byte, so where it is cut only decides how
//! much is saved.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use rusqlite::{Connection, Result};

use super::faults::{damaged, sum, text};
use super::map::Map;

/// JSON never has this character.
const GAP: char = '\u{1}';
/// A host that has met this many layouts stores further snapshots whole.
const MOST: usize = 1024;
pub const TABLES: [&str; 2] = ["layouts", "spare_layouts"];

#[derive(Default)]
pub struct Layouts {
    /// The layouts that are stored or about to be, by their checksums.
    known: Map<i64, String>,
    /// The caller of [`abbreviate`](Self::abbreviate) must [`store`] these.
    pub unstored: Vec<(i64, String)>,
    /// The pieces of the latest snapshot. They are kept only for their room.
    pieces: String,
}

impl Layouts {
    /// A layout that was new in a transaction is gone if that fails.
    pub fn forget(&mut self) {
        self.known.clear();
    }

    /// Gives the snapshot's layout and what is left of it, unless it is stored whole.
    pub fn abbreviate(&mut self, snapshot: &str) -> Option<(i64, String)> {
        let left = cut(snapshot, &mut self.pieces)?;
        let pieces = &self.pieces;
        let layout = sum(&[pieces.as_bytes()]);
        if let Some(known) = self.known.get(&layout) {
            return (known == pieces).then_some((layout, left));
        }
        if self.known.len() >= MOST {
            return None;
        }
        self.unstored.push((layout, pieces.clone()));
        self.known.insert(layout, pieces.clone());
        Some((layout, left))
    }

    pub fn expand(&mut self, db: &Connection, layout: i64, record: &str) -> Result<String> {
        if let Some(pieces) = self.known.get(&layout) {
            return Ok(join(pieces, record));
        }
        let pieces = TABLES.into_iter().find_map(|table| read(db, table, layout));
        let pieces = pieces.ok_or_else(|| damaged("the layout of its record"))?;
        let whole = join(&pieces, record);
        self.known.extend((self.known.len() < MOST).then_some((layout, pieces)));
        Ok(whole)
    }
}

pub fn store(db: &Connection, layouts: &[(i64, String)]) -> Result<()> {
    for (layout, pieces) in layouts {
        for table in TABLES.into_iter().filter(|table| read(db, table, *layout).is_none()) {
            db.execute(&format!("INSERT OR REPLACE INTO {table} VALUES (?, ?)"), (layout, pieces))?;
        }
    }
    Ok(())
}

/// Gives a layout, if the table has it undamaged.
pub fn read(db: &Connection, table: &str, layout: i64) -> Option<String> {
    let sql = format!("SELECT pieces FROM {table} WHERE sum = ?");
    let pieces = db.query_row(&sql, [layout], |row| Ok(text(row, 0))).ok();
    pieces.filter(|pieces| sum(&[pieces.as_bytes()]) == layout)
}

fn join(pieces: &str, record: &str) -> String {
    let mut whole = String::with_capacity(pieces.len() + record.len());
    let mut pieces = pieces.split(GAP);
    for part in record.split(GAP) {
        whole.push_str(part);
        whole.push_str(pieces.next().unwrap_or_default());
    }
    whole
}

struct Cutter<'a> {
    rest: &'a str,
    pieces: &'a mut String,
    left: String,
}

impl Cutter<'_> {
    /// Leaves the text up to `start`, and cuts out what follows up to `end`.
    fn cut(&mut self, start: usize, end: usize) {
        self.left.push_str(&self.rest[..start]);
        self.left.push(GAP);
        self.pieces.push_str(&self.rest[start..end]);
        self.pieces.push(GAP);
        self.rest = &self.rest[end..];
    }

    /// Cuts from the next `first` through the next `last`, and says whether both were there.
    fn cut_between(&mut self, [first, last]: &[Finder<'_>; 2]) -> bool {
        let bytes = self.rest.as_bytes();
        let range = first.find(bytes).and_then(|start| {
            Some((start, start + last.find(&bytes[start..])? + last.needle().len()))
        });
        range.map(|(start, end)| self.cut(start, end)).is_some()
    }
}

/// Puts the pieces into `pieces`, and gives what is left. The marks have quotes without escapes, so no value can contain one.
fn cut(snapshot: &str, pieces: &mut String) -> Option<String> {
    static MARKS: LazyLock<[[Finder<'static>; 2]; 5]> = LazyLock::new(|| {
        let marks = [
            [r#"{"asm_snapshot":"#, r#""value":{"#],
            [r#"{"name":""#, r#""value":{"#],
            [r#"],"externals":["#, r#""next_ticket":"#],
            [r#","untaken":"[]","late":"#, r#""late":"#],
            [r#","step":"[]","places":"[]","#, r#""choices":"#],
        ];
        marks.map(|pair| pair.map(Finder::new))
    });
    let [head, symbol, others @ ..] = &*MARKS;
    pieces.clear();
    let mut cutter =
        Cutter { rest: snapshot, pieces, left: String::with_capacity(snapshot.len() / 2) };
    if memchr::memchr(GAP as u8, snapshot.as_bytes()).is_some() || !cutter.cut_between(head) {
        return None;
    }
    while cutter.cut_between(symbol) {}
    others.iter().for_each(|marks| _ = cutter.cut_between(marks));
    if let Some((start, end)) = points(cutter.rest) {
        cutter.cut(start, end);
    }
    cutter.left.push_str(cutter.rest);
    Some(cutter.left)
}

/// Finds the places in the program where processes stand. They are the last list of `processes`,
/// and the range goes on to the checksum.
fn points(rest: &str) -> Option<(usize, usize)> {
    const TAIL: &str = r#"]","failure":[],"checksum":"#;
    let end = rest.trim_end_matches(|c: char| c == '}' || c.is_ascii_digit());
    let list = end.strip_suffix(TAIL).filter(|list| list.ends_with(']'))?;
    let mut depth = 0;
    let mut is_quoted = false;
    let start = list.bytes().rposition(|byte| {
        match byte {
            b'\'' => is_quoted = !is_quoted,
            b']' if !is_quoted => depth += 1,
            b'[' if !is_quoted => depth -= 1,
            _ => {}
        }
        depth == 0
    })?;
    Some((start, end.len()))
}
