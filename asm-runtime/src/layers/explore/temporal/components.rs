//! The strongly connected components of a part of the graph, found by `petgraph`.

use alloc::vec;
use alloc::vec::Vec;
use core::iter::Copied;
use core::ops::Range;
use core::slice;

use petgraph::Direction;
use petgraph::visit::{
    GraphBase, IntoNeighbors, IntoNeighborsDirected, IntoNodeIdentifiers, VisitMap, Visitable,
};

use super::graph::{Graph, Id};

/// The neighbours of each vertex, in one list.
pub struct Adjacency {
    starts: Vec<usize>,
    neighbours: Vec<Id>,
}

impl Adjacency {
    fn new<Targets: Iterator<Item = Id>>(lists: impl Iterator<Item = Targets>) -> Self {
        let mut starts = vec![0];
        let mut neighbours = Vec::new();
        for targets in lists {
            neighbours.extend(targets);
            starts.push(neighbours.len());
        }
        Self { starts, neighbours }
    }

    /// For each vertex, those that have it among their `targets`.
    pub fn reversed<Targets: Iterator<Item = Id>>(
        vertices: usize,
        targets: impl Fn(Id) -> Targets,
    ) -> Self {
        let ids = 0..vertices as Id;
        let mut starts = vec![0; vertices + 1];
        ids.clone().flat_map(&targets).for_each(|to| starts[to as usize] += 1);
        // Each entry is first the end of its list, and counts down to the start as that is filled.
        (1..=vertices).for_each(|at| starts[at] += starts[at - 1]);
        let mut neighbours = vec![0; starts[vertices]];
        for from in ids {
            for to in targets(from) {
                starts[to as usize] -= 1;
                neighbours[starts[to as usize]] = from;
            }
        }
        Self { starts, neighbours }
    }

    #[inline]
    pub fn of(&self, id: Id) -> &[Id] {
        &self.neighbours[self.starts[id as usize]..self.starts[id as usize + 1]]
    }
}

const OUTSIDE: Id = Id::MAX;

pub struct Components<'a> {
    graph: &'a Graph,
    /// The position of each vertex in the part that is being split.
    positions: Vec<Id>,
}

impl<'a> Components<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, positions: vec![OUTSIDE; graph.len()] }
    }

    /// The components that the edges among `members` form. It takes time in proportion to those.
    pub fn of(&mut self, members: &[Id]) -> Vec<Vec<Id>> {
        members.iter().zip(0..).for_each(|(id, position)| self.positions[*id as usize] = position);
        let forward = Adjacency::new(members.iter().map(|id| {
            let positions = self.graph.targets(*id).map(|to| self.positions[to as usize]);
            positions.filter(|position| *position != OUTSIDE)
        }));
        members.iter().for_each(|id| self.positions[*id as usize] = OUTSIDE);
        let backward = Adjacency::reversed(members.len(), |id| forward.of(id).iter().copied());
        // `tarjan_scc` recurses, and a long run would overflow the stack.
        let mut components = petgraph::algo::kosaraju_scc(&Part { forward, backward });
        components.iter_mut().flatten().for_each(|id| *id = members[*id as usize]);
        components
    }
}

/// A part of the graph, as `petgraph` wants to see it.
struct Part {
    forward: Adjacency,
    backward: Adjacency,
}

impl Part {
    fn len(&self) -> usize {
        self.forward.starts.len() - 1
    }
}

impl GraphBase for Part {
    type NodeId = Id;
    type EdgeId = ();
}

impl IntoNodeIdentifiers for &Part {
    type NodeIdentifiers = Range<Id>;

    fn node_identifiers(self) -> Range<Id> {
        0..self.len() as Id
    }
}

impl<'a> IntoNeighbors for &'a Part {
    type Neighbors = Copied<slice::Iter<'a, Id>>;

    fn neighbors(self, id: Id) -> Self::Neighbors {
        self.forward.of(id).iter().copied()
    }
}

impl IntoNeighborsDirected for &Part {
    type NeighborsDirected = Self::Neighbors;

    fn neighbors_directed(self, id: Id, direction: Direction) -> Self::Neighbors {
        match direction {
            Direction::Outgoing => self.forward.of(id).iter().copied(),
            Direction::Incoming => self.backward.of(id).iter().copied(),
        }
    }
}

struct Visited(Vec<bool>);

impl VisitMap<Id> for Visited {
    fn visit(&mut self, id: Id) -> bool {
        !core::mem::replace(&mut self.0[id as usize], true)
    }

    fn is_visited(&self, id: &Id) -> bool {
        self.0[*id as usize]
    }

    fn unvisit(&mut self, id: Id) -> bool {
        core::mem::take(&mut self.0[id as usize])
    }
}

impl Visitable for Part {
    type Map = Visited;

    fn visit_map(&self) -> Visited {
        Visited(vec![false; self.len()])
    }

    fn reset_map(&self, map: &mut Visited) {
        *map = self.visit_map();
    }
}
