//! The changes of a parallel statement that no other can disturb, so that each can be made in place.

use super::clashes::{Meeting, Meetings, meetings};
use super::overlaps::{fields, fork};
use crate::model::{Change, Rule};

/// For each symbol of which all changes are such, those that are worth it.
pub fn solitary_changes(rule: &Rule) -> Vec<&Change> {
    let can_wait = |met: &Meetings| !met.has_sequence && met.changes.iter().all(is_solitary);
    let symbols = meetings(rule).into_iter().map(|(_, met)| met).filter(can_wait);
    let changes = symbols.flat_map(|met| met.changes).map(|site| site.change);
    // The draft of a whole value is no more than that value.
    changes.filter(|it| !it.path.is_empty() || it.standard_method().is_some()).collect()
}

fn is_solitary(Meeting { change, met, is_in_loop, .. }: &Meeting) -> bool {
    let is_apart = |other: &&Change| {
        fork(change, other).is_some()
            || fields(change).eq(fields(other)) && appends(change) && appends(other)
    };
    !is_in_loop && change.claimed_steps() == change.path.len() && met.iter().all(is_apart)
}

fn appends(change: &Change) -> bool {
    change.standard_method().is_some_and(|name| ["push", "push_back", "push_str"].contains(&&*name))
}
