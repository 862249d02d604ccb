//! What the generator needs to know about a whole program.

mod clashes;
mod impatience;
mod parts;
mod placement;

use std::collections::BTreeMap;

pub use clashes::{Check, Storage, Updates};
pub use impatience::Occurrence;
pub use placement::{Placed, Placement, Region};

use crate::errors::Errors;
use crate::model::{OccurrenceId, Program, Rule};

pub struct Analysis {
    /// Only those that `main` reaches.
    pub occurrences: BTreeMap<OccurrenceId, Occurrence>,
    pub updates: Updates,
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
        program.names.clear();
        program.warnings.clear();
    }
    let updates = clashes::updates(program);
    parts::split(program);
    Analysis { occurrences, updates, is_stub }
}
