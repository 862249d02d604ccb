//! Picks one short run out of a part of the graph that is known to hold a counterexample.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::duties::Tally;
use super::graph::{Edge, Graph, Id};

/// A path, and perhaps a loop at its end.
pub struct Lasso {
    pub root: Id,
    pub stem: Vec<Edge>,
    /// It is empty if the run stays where it is.
    pub cycle: Option<Vec<Edge>>,
}

/// A vertex, and whether the run has met its cause and must now keep away from its goal.
type Position = (Id, bool);

impl Lasso {
    pub(super) fn path(graph: &Graph, is_end: impl Fn(Id) -> bool) -> Self {
        let roots = (0..graph.roots).map(|id| (id, false));
        let (root, stem) = shortest(graph, roots, |_, _| Some(false), |(id, _)| is_end(id));
        Self { root, stem, cycle: None }
    }

    /// Goes by a cause, and from there only by allowed vertices, to the nearest fair component.
    pub(super) fn fair(
        graph: &Graph,
        is_cause: impl Fn(Id) -> bool,
        is_allowed: impl Fn(Id) -> bool,
        components: &[Option<Id>],
    ) -> Self {
        let is_waiting =
            |was_waiting: bool, id: Id| (was_waiting || is_cause(id)) && is_allowed(id);
        let (root, stem) = shortest(
            graph,
            (0..graph.roots).map(|id| (id, is_waiting(false, id))),
            |was_waiting, id| Some(is_waiting(was_waiting, id)),
            |(id, is_waiting)| is_waiting && components[id as usize].is_some(),
        );
        let entry = stem.last().map_or(root, |edge| edge.to);
        let is_inside = |id: Id| components[id as usize] == components[entry as usize];
        Self { root, stem, cycle: Some(fair_cycle(graph, entry, is_inside)) }
    }

    /// How many edges lead to the first cause that no goal follows.
    pub fn edges_to_cause(&self, graph: &Graph, cause: usize, goal: usize) -> Option<usize> {
        let ids = core::iter::once(self.root).chain(self.stem.iter().map(|edge| edge.to));
        ids.enumerate().fold(None, |found, (edges, id)| match graph.is_marked(id, goal) {
            true => None,
            false => found.or(graph.is_marked(id, cause).then_some(edges)),
        })
    }
}

/// Extends a walk by one duty at a time, until the way back to `entry` closes a fair loop.
fn fair_cycle(graph: &Graph, entry: Id, is_inside: impl Fn(Id) -> bool) -> Vec<Edge> {
    let end = |walk: &[Edge]| walk.last().map_or(entry, |edge| edge.to);
    let path = |from: Id, is_end: &dyn Fn(Id) -> bool| {
        let enter = |_, id| is_inside(id).then_some(false);
        shortest(graph, [(from, false)].into_iter(), enter, |(id, _)| is_end(id)).1
    };
    let mut tally = Tally::default();
    let mut walk = Vec::new();
    loop {
        let cycle = [walk.clone(), path(end(&walk), &|id| id == entry)].concat();
        let visited = cycle.iter().map(|edge| edge.to).chain([entry]);
        let owed = visited.map(|id| graph.vertex(id).owes);
        let met = cycle.iter().map(|edge| edge.meets);
        // The user's demands come last in the order, and to meet one of them meets the machine's too.
        let Some(duty) = tally.unmet(&graph.sets, owed, met).last() else { return cycle };
        let meeting =
            |id: Id| graph.edges(id).iter().find(|it| is_inside(it.to) && graph.meets(it, duty));
        let is_released = |id: Id| !duty.is_strong() && !graph.owes(id, duty);
        walk.extend(path(end(&walk), &|id| is_released(id) || meeting(id).is_some()));
        walk.extend(meeting(end(&walk)));
    }
}

/// The root and the edges of a shortest path, which must exist. `enter` gives the flag with which
/// a run that has this flag comes to a vertex, unless it may not go there.
fn shortest(
    graph: &Graph,
    starts: impl Iterator<Item = Position>,
    enter: impl Fn(bool, Id) -> Option<bool>,
    is_end: impl Fn(Position) -> bool,
) -> (Id, Vec<Edge>) {
    let mut queue: VecDeque<_> = starts.collect();
    let mut origins: HashMap<Position, Option<(Position, Edge)>, FxBuildHasher> =
        queue.iter().map(|start| (*start, None)).collect();
    let mut at = loop {
        let at @ (id, flag) = queue.pop_front().expect("the graph has such a path");
        if is_end(at) {
            break at;
        }
        for edge in graph.edges(id) {
            let Some(flag) = enter(flag, edge.to) else { continue };
            origins.entry((edge.to, flag)).or_insert_with(|| {
                queue.push_back((edge.to, flag));
                Some((at, *edge))
            });
        }
    };
    let mut edges = Vec::new();
    while let Some((from, edge)) = origins[&at] {
        edges.push(edge);
        at = from;
    }
    edges.reverse();
    (at.0, edges)
}
