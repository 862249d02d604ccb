//! What the generator needs to know about a whole program.

mod branches;
mod changes;
mod clashes;
mod impatience;
mod loops;
mod parts;
mod placement;
mod rows;

use std::collections::{BTreeMap, HashSet};

pub use changes::{Changes, Company, Making};
pub use clashes::{Check, Storage, Updates};
pub use impatience::Occurrence;
pub use placement::{Placed, Placement, Region};

use crate::errors::Errors;
use crate::model::{NodeId, OccurrenceId, Program, Rule};

pub struct Analysis {
    /// Only those that `main` reaches.
    pub occurrences: BTreeMap<OccurrenceId, Occurrence>,
    pub updates: Updates,
    pub changes: Changes,
    /// Whether the program is short enough for copies of its functions.
    pub inlines: bool,
    pub chooses: bool,
    pub rows: rows::Rows,
    /// How many branches have a loop of their own.
    pub branches: u8,
    /// `None` if no loop holds a query.
    pub nodes_in_loops: Option<HashSet<NodeId>>,
    /// Whether there were errors, in which case the program has been reduced to its declarations.
    pub is_stub: bool,
}

pub fn analyse(program: &mut Program, errors: &mut Errors) -> Analysis {
    let mut occurrences = impatience::occurrences(program);
    if program.header.options.no_lost_replies {
        impatience::forbid_lost_replies(program, &occurrences, errors);
    }
    let is_stub = !errors.is_empty();
    if is_stub {
        occurrences.clear();
        program.main = Rule::SKIP;
        program.functions.clear();
        program.invariants.clear();
        program.methods.clear();
        program.delays.clear();
        program.names.clear();
        program.warnings.clear();
    }
    let changes = changes::changes(program);
    let nodes_in_loops = loops::nodes_in_loops(program);
    let inlines = !parts::is_long(&program.main);
    let branches = if inlines { branches::mark(program) } else { 0 };
    // Only a hasty evaluation writes rows.
    let is_hasty = program.externals.is_empty() || branches > 0;
    let rows = if is_hasty { rows::rows(program) } else { rows::Rows::new() };
    let updates = clashes::updates(program, &rows);
    let chooses = program.main.chooses();
    parts::split(program, changes.symbols.is_empty());
    Analysis {
        occurrences,
        updates,
        changes,
        inlines,
        chooses,
        rows,
        branches,
        nodes_in_loops,
        is_stub,
    }
}
