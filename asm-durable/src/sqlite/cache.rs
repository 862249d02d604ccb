//! The machines that were used last, restored and ready. They are as they were committed.

use std::any::TypeId;
use std::sync::Arc;

use hashlink::LinkedHashMap;
use rusqlite::{Connection, Result};

use super::file::Database;
use super::rows::{self, Head};
use crate::checksum::checksum;
use crate::kind::Kind;
use crate::pure::{Instance, Record};

/// The type and the id of a machine.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Name {
    type_id: TypeId,
    pub id: Arc<str>,
}

impl Name {
    pub fn new(kind: &Kind, id: &str) -> Self {
        Self { type_id: kind.type_id, id: id.into() }
    }
}

pub struct Cached {
    pub head: Head,
    pub instance: Instance,
    /// The [`stamp`] of its stored record.
    pub stamp: u64,
}

impl Cached {
    /// A restored machine takes about twice the room of its snapshot, and a fixed amount on top.
    pub fn bytes(&self) -> usize {
        let Record { ledger, snapshot } = &self.instance.record;
        let kept: usize = ledger.kept.iter().map(|it| it.news.size()).sum();
        3000 + 3 * snapshot.text.len() + 100 * ledger.open.len() + kept
    }
}

/// A number by which a change of a record shows. It comes from the line with the checksum.
pub fn stamp(record: &str) -> u64 {
    checksum(&[record.rsplit_once('\n').unwrap_or_default().1.as_bytes()])
}

/// A restored machine need not be `Send`, so a cache stays on one thread.
pub struct Cache {
    /// The least recently used comes first. Each has the size at which it was counted.
    machines: LinkedHashMap<Name, (Box<Cached>, usize)>,
    bytes: usize,
    limit: usize,
    /// SQLite's count of other connections' commits.
    data_version: i64,
}

impl Cache {
    pub fn new(limit: usize) -> Self {
        Self { machines: LinkedHashMap::new(), bytes: 0, limit, data_version: 0 }
    }

    /// Forgets all if another program has written to the database, perhaps to mend a record. It says
    /// whether one has.
    pub fn refresh(&mut self, db: &Connection) -> Result<bool> {
        let version = db.prepare_cached("PRAGMA data_version")?.query_row([], |row| row.get(0))?;
        let is_disturbed = std::mem::replace(&mut self.data_version, version) != version;
        if is_disturbed {
            self.clear();
        }
        Ok(is_disturbed)
    }

    pub fn clear(&mut self) {
        self.machines.clear();
        self.bytes = 0;
    }

    pub fn peek(&self, name: &Name) -> Option<&Cached> {
        self.machines.get(name).map(|(cached, _)| &**cached)
    }

    pub fn peek_mut(&mut self, name: &Name) -> Option<&mut Cached> {
        self.machines.get_mut(name).map(|(cached, _)| &mut **cached)
    }

    pub fn remove(&mut self, name: &Name) -> Option<Box<Cached>> {
        let (cached, bytes) = self.machines.remove(name)?;
        self.bytes -= bytes;
        Some(cached)
    }

    /// Takes a machine out of the cache, or else reads it.
    pub fn take(
        &mut self,
        database: &mut Database,
        kind: &Kind,
        name: &Name,
    ) -> Result<Option<Box<Cached>>> {
        if let Some(cached) = self.remove(name) {
            return Ok(Some(cached));
        }
        let Database { connection, layouts, .. } = database;
        let Some(head) = rows::head(connection, &kind.name, &name.id)? else { return Ok(None) };
        let stored = rows::record(connection, layouts, &head)?;
        let record = Record::read(&name.id, &stored);
        Ok(Some(Box::new(Cached { head, instance: record.into(), stamp: stamp(&stored) })))
    }

    /// Gives a machine, and reads it into the cache if need be.
    pub fn get(
        &mut self,
        database: &mut Database,
        kind: &Kind,
        name: &Name,
    ) -> Result<Option<&mut Cached>> {
        if !self.machines.contains_key(name)
            && let Some(cached) = self.take(database, kind, name)?
        {
            self.put(name.clone(), cached);
        }
        Ok(self.peek_mut(name))
    }

    pub fn put(&mut self, name: Name, cached: Box<Cached>) {
        let bytes = cached.bytes();
        self.bytes += bytes;
        self.bytes -= self.machines.insert(name, (cached, bytes)).map_or(0, |(_, bytes)| bytes);
    }

    /// Lets go of machines until the cache is within its limit, or has one left.
    pub fn trim(&mut self) {
        while self.bytes > self.limit && self.machines.len() > 1 {
            self.bytes -= self.machines.pop_front().map_or(0, |(_, (_, bytes))| bytes);
        }
    }
}
