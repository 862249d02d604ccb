//! The situations of a search and the moves between them, with only what the properties need.

use alloc::vec::Vec;
use core::ops::Range;

use super::duties::{Duty, SetId, Sets};

/// Situations are numbered in the order in which they are found.
pub type Id = u32;

/// The target of a loop, in a part that has yet to be [appended](Graph::append).
pub const ITSELF: Id = Id::MAX;

#[derive(Clone, Copy)]
pub struct Edge {
    pub to: Id,
    pub meets: SetId,
}

#[derive(Clone, Copy)]
pub struct Vertex {
    /// Where its edges end. They begin where those of the vertex before it end.
    pub end: usize,
    pub owes: SetId,
    /// Whether it may have a move that the graph lacks.
    pub is_open: bool,
}

#[derive(Default)]
pub struct Graph {
    pub vertices: Vec<Vertex>,
    pub edges: Vec<Edge>,
    /// For each vertex in turn, the value of each condition.
    pub marks: Vec<bool>,
    pub conditions: usize,
    /// The runs start from this many first vertices.
    pub roots: Id,
    pub sets: Sets,
}

impl Graph {
    /// Moves the vertices of `part` here, and gives their edges the targets that `rename` says. A
    /// vertex that loses an edge so is open.
    pub fn append(&mut self, part: &mut Self, rename: impl Fn(Id) -> Option<Id>) {
        for id in part.ids() {
            let Vertex { owes, mut is_open, .. } = *part.vertex(id);
            for edge in part.edges(id) {
                let to = if edge.to == ITSELF { Some(self.len() as Id) } else { rename(edge.to) };
                match to {
                    Some(to) => self.edges.push(Edge { to, ..*edge }),
                    None => is_open = true,
                }
            }
            self.vertices.push(Vertex { end: self.edges.len(), owes, is_open });
        }
        self.marks.append(&mut part.marks);
        part.vertices.clear();
        part.edges.clear();
    }

    pub fn len(&self) -> usize {
        self.vertices.len()
    }

    pub fn ids(&self) -> Range<Id> {
        0..self.len() as Id
    }

    #[inline]
    pub fn vertex(&self, id: Id) -> &Vertex {
        &self.vertices[id as usize]
    }

    #[inline]
    pub fn edges(&self, id: Id) -> &[Edge] {
        let start = id.checked_sub(1).map_or(0, |previous| self.vertex(previous).end);
        &self.edges[start..self.vertex(id).end]
    }

    #[inline]
    pub fn targets(&self, id: Id) -> impl Iterator<Item = Id> {
        self.edges(id).iter().map(|edge| edge.to)
    }

    #[inline]
    pub fn is_marked(&self, id: Id, condition: usize) -> bool {
        self.marks[id as usize * self.conditions + condition]
    }

    pub fn owes(&self, id: Id, duty: &Duty) -> bool {
        self.sets[self.vertex(id).owes as usize].contains(duty)
    }

    pub fn meets(&self, edge: &Edge, duty: &Duty) -> bool {
        self.sets[edge.meets as usize].contains(duty)
    }
}
