//! The situations that one worker comes upon in one batch.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::seen::Seen;
use crate::layers::explore::space::Space;
use crate::layers::explore::temporal::graph::Id;

/// The search's table is too large for a cache. When this many situations are looked up in a row,
/// the processor waits for their memory all at once.
const GROUP: usize = 64;

/// A situation that may be new to the search.
pub struct Fresh<S: Space> {
    pub fingerprint: u64,
    pub parent: Id,
    pub node: Box<S::Node>,
}

pub struct Harvest<S: Space> {
    positions: Seen,
    /// For each position, the search's number for that situation, once it is known.
    pub ids: Vec<Option<Id>>,
    /// The situations that are yet to be looked up. They have the last positions.
    unsifted: Vec<Fresh<S>>,
    /// The situations that the search does not know, each with its position.
    pub fresh: Vec<(usize, Fresh<S>)>,
    /// Nodes that are no longer needed, whose buffers the next ones take over.
    pub spares: Vec<Box<S::Node>>,
}

impl<S: Space> Harvest<S> {
    pub fn new() -> Self {
        Self {
            positions: Seen::default(),
            ids: Vec::new(),
            unsifted: Vec::new(),
            fresh: Vec::new(),
            spares: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.positions.clear();
        self.ids.clear();
    }

    #[inline]
    pub fn position(&self, fingerprint: u64) -> Option<Id> {
        self.positions.get(fingerprint)
    }

    /// Takes the node, leaves a spare one in its place, and gives its position.
    #[inline]
    pub fn add(&mut self, node: &mut Box<S::Node>, parent: Id) -> Id {
        let spare = self.spares.pop().unwrap_or_else(|| node.clone());
        let fingerprint = S::fingerprint(node);
        let position = (self.ids.len() + self.unsifted.len()) as Id;
        self.unsifted.push(Fresh { fingerprint, parent, node: core::mem::replace(node, spare) });
        self.positions.add(fingerprint, position)
    }

    /// Whether more situations are new than there is room for.
    #[inline]
    pub fn exceeds(&mut self, room: usize, seen: &Seen) -> bool {
        if self.unsifted.len() >= GROUP || self.fresh.len() + self.unsifted.len() > room {
            self.sift(seen);
        }
        self.fresh.len() > room
    }

    /// Drops the situations that the search knows.
    pub fn sift(&mut self, seen: &Seen) {
        let first = self.ids.len();
        self.ids.extend(self.unsifted.iter().map(|it| seen.get(it.fingerprint)));
        for (position, fresh) in (first..).zip(self.unsifted.drain(..)) {
            match self.ids[position] {
                Some(_) => self.spares.push(fresh.node),
                None => self.fresh.push((position, fresh)),
            }
        }
    }
}
