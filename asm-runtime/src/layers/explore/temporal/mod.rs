//! Decides the properties over time, on a graph that knows nothing of machines.

mod components;
pub mod duties;
pub mod graph;
mod lasso;

use alloc::vec;
use alloc::vec::Vec;

use components::{Adjacency, Components};
use duties::{Duty, Tally};
use graph::{Graph, Id};
pub use lasso::Lasso;

use super::properties::Temporal;

/// A run that breaks the property, as far as the graph is known.
pub fn refute(graph: &Graph, property: Temporal) -> Option<Lasso> {
    match property {
        Temporal::AlwaysPossible { goal } => dead_end(graph, goal),
        Temporal::Eventually { goal } => avoid(graph, |id| id < graph.roots, goal),
        Temporal::LeadsTo { cause, goal } => avoid(graph, |id| graph.is_marked(id, cause), goal),
    }
}

/// A path to a vertex from which the goal cannot be reached. An open vertex might lead to it.
fn dead_end(graph: &Graph, goal: usize) -> Option<Lasso> {
    let backward = Adjacency::reversed(graph.len(), |id| graph.targets(id));
    let hopeful = graph.ids().filter(|id| graph.is_marked(*id, goal) || graph.vertex(*id).is_open);
    let has_hope = closure(graph.len(), hopeful, |id| backward.of(id).iter().copied());
    has_hope.contains(&false).then(|| Lasso::path(graph, |id| !has_hope[id as usize]))
}

/// A fair run that never meets the goal from some cause on.
fn avoid(graph: &Graph, is_cause: impl Fn(Id) -> bool, goal: usize) -> Option<Lasso> {
    let is_allowed = |id: Id| !graph.is_marked(id, goal);
    let causes = graph.ids().filter(|id| is_cause(*id) && is_allowed(*id));
    let is_reached =
        closure(graph.len(), causes, |id| graph.targets(id).filter(|id| is_allowed(*id)));
    let fair = fair_components(graph, graph.ids().filter(|id| is_reached[*id as usize]).collect());
    fair.iter().any(Option::is_some).then(|| Lasso::fair(graph, is_cause, is_allowed, &fair))
}

/// For each vertex, whether it can be reached from one of `starts`.
fn closure<Next: Iterator<Item = Id>>(
    vertices: usize,
    starts: impl Iterator<Item = Id>,
    next: impl Fn(Id) -> Next,
) -> Vec<bool> {
    let mut is_reached = vec![false; vertices];
    let mut reach = |id: &Id| !core::mem::replace(&mut is_reached[*id as usize], true);
    let mut queue: Vec<_> = starts.filter(&mut reach).collect();
    let mut done = 0;
    while let Some(&id) = queue.get(done) {
        queue.extend(next(id).filter(&mut reach));
        done += 1;
    }
    is_reached
}

/// For each vertex, the component of `members` in which a fair run can stay with it, if any. A
/// component is named after one of its vertices.
///
/// A run that takes every edge of a strongly connected component is the fairest that stays there.
/// If it fails a weak duty, so does any other. If it fails a strong one, a fair run must keep away
/// from where that duty is owed, and the rest is searched again.
fn fair_components(graph: &Graph, members: Vec<Id>) -> Vec<Option<Id>> {
    let mut fair = vec![None; graph.len()];
    let mut components = Components::new(graph);
    let mut is_inside = vec![false; graph.len()];
    let mut tally = Tally::default();
    let mut pending = vec![members];
    while let Some(members) = pending.pop() {
        for mut component in components.of(&members) {
            component.iter().for_each(|id| is_inside[*id as usize] = true);
            let edges = component.iter().flat_map(|id| graph.edges(*id));
            let unmet = tally.unmet(
                &graph.sets,
                component.iter().map(|id| graph.vertex(*id).owes),
                edges.filter(|edge| is_inside[edge.to as usize]).map(|edge| edge.meets),
            );
            component.iter().for_each(|id| is_inside[*id as usize] = false);
            if unmet.is_empty() {
                component.iter().for_each(|id| fair[*id as usize] = Some(component[0]));
            } else if unmet.iter().all(Duty::is_strong) {
                component.retain(|id| !unmet.iter().any(|duty| graph.owes(*id, duty)));
                pending.extend(Some(component).filter(|rest| !rest.is_empty()));
            }
        }
    }
    fair
}
