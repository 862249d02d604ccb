//! What the generator needs to know about a whole program.

mod aliases;
mod branches;
mod cells;
mod clashes;
mod gathered;
mod graph;
mod impatience;
mod in_place;
mod last_uses;
mod look_ups;
mod loops;
mod moves;
mod overlaps;
mod placement;
mod points;
mod rows;
mod sections;
mod solitary;
mod threads;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use proc_macro2::Span;

pub use aliases::{Borrow, Lending, lending};
pub use cells::{changes_one_location, uses_by_key};
pub use clashes::{Check, Storage, Updates};
pub use graph::{Liveness, Start, Variables, variables_in};
pub use impatience::Occurrence;
pub use in_place::InPlace;
pub use last_uses::last_uses;
pub use look_ups::{LookUp, LookUps, Nearness, leading_fields};
pub use overlaps::{Changes, Company, Overlap, Strategy};
pub use placement::{Placed, Placement, Region};
pub use points::{Point, Stage};
pub use solitary::solitary_changes;
pub use threads::{Slab, SlabSort};

use crate::errors::Errors;
use crate::model::{ExternalId, NodeId, OccurrenceId, Program, Rule, Term};

pub struct Analysis {
    /// Only those that `main` reaches.
    pub occurrences: BTreeMap<OccurrenceId, Occurrence>,
    pub has_processes: bool,
    pub points: Vec<Point>,
    pub updates: Updates,
    pub changes: Changes,
    pub in_place: InPlace,
    pub look_ups: LookUps,
    /// Whether the program is short enough for copies of its functions.
    pub inlines: bool,
    pub chooses: bool,
    pub rows: rows::Rows,
    /// How many branches have a loop of their own.
    pub branches: u8,
    /// `None` if no loop holds a query.
    pub nodes_in_loops: Option<HashSet<NodeId>>,
    /// The classes of the external symbols that are gathered.
    pub gathered: BTreeSet<ExternalId>,
    /// The nodes that the threads of a parallel loop use.
    pub threaded_nodes: HashSet<NodeId>,
    /// Whether there were errors, in which case the program has been reduced to its declarations.
    pub is_stub: bool,
}

pub fn analyse(program: &mut Program, errors: &mut Errors) -> Analysis {
    let mut occurrences = impatience::occurrences(program);
    if program.header.options.no_lost_replies {
        impatience::forbid_lost_replies(program, &occurrences, errors);
    }
    // After an error, a variable may have lost its type or a process its end.
    let mut points = if errors.is_empty() { points::points(program, errors) } else { Vec::new() };
    let is_stub = !errors.is_empty();
    if is_stub {
        occurrences.clear();
        points.clear();
        program.processes.list.iter_mut().for_each(|process| process.root = None);
        program.main = Rule::SKIP;
        program.functions.clear();
        program.invariants.clear();
        program.methods.clear();
        program.delays.clear();
        program.routes.clear();
        program.names.clear();
        program.threaded.clear();
        program.warnings.clear();
    }
    moves::mark(program);
    let has_processes = program.processes.exist() && !is_stub;
    program.processes.stored =
        points.iter().flat_map(|point| &point.fields).map(|field| field.ty.clone()).collect();
    let mut seen = HashSet::new();
    program.processes.stored.retain(|ty| seen.insert(crate::tokens::canonical_text(ty)));
    cells::find_keys(program);
    let changes = with_processes(program, overlaps::changes);
    let nodes_in_loops = loops::nodes_in_loops(program);
    let gathered = gathered::gathered(program);
    let threaded_nodes = with_processes(program, |program| threads::threaded_nodes(program));
    let inlines = !sections::is_long(&program.main);
    let branches = if inlines && !has_processes { branches::mark(program) } else { 0 };
    // Only a speculative evaluation writes rows.
    let is_speculative = program.externals.is_empty() && !has_processes || branches > 0;
    let rows = if is_speculative { rows::rows(program) } else { rows::Rows::new() };
    let (updates, chooses) = with_processes(program, |program| {
        (clashes::updates(program, &rows, &changes), program.main.chooses())
    });
    sections::split(program, changes.symbols.is_empty());
    let in_place = in_place::in_place(program, &changes.shared);
    Analysis {
        occurrences,
        has_processes,
        points,
        updates,
        changes,
        in_place,
        look_ups: LookUps::of(program),
        inlines,
        chooses,
        rows,
        branches,
        nodes_in_loops,
        gathered,
        threaded_nodes,
        is_stub,
    }
}

/// A step runs `main` or one process. So for `analyse`, `main` is an `if` with an arm for each.
fn with_processes<T>(program: &mut Program, analyse: impl FnOnce(&mut Program) -> T) -> T {
    fn bodies(program: &mut Program) -> impl Iterator<Item = &mut Rule> {
        program
            .processes
            .list
            .iter_mut()
            .flat_map(|process| &mut process.root)
            .map(|root| &mut root.body)
    }
    let take = |rule: &mut Rule| std::mem::replace(rule, Rule::SKIP);
    let arms =
        bodies(program).map(|body| (Term::atom(true, Span::call_site()), take(body))).collect();
    program.main = Rule::If { arms, otherwise: take(&mut program.main).into() };
    let analysed = analyse(program);
    if let Rule::If { arms, otherwise } = take(&mut program.main) {
        bodies(program).zip(arms).for_each(|(body, (_, arm))| *body = arm);
        program.main = *otherwise;
    }
    analysed
}
