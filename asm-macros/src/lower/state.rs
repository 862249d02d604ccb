//! The parts of the state of [`super::Lowering`].

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use proc_macro2::Span;
use syn::Type;

use super::blocks::OpenSelect;
use super::pauses::OpenBlock;
use super::warnings::Copied;
use crate::model::{NodeId, Owner, PauseId, ProcessId, ScopeId, SymbolId, Term, WatchId};

/// What lets equal terms be computed once.
#[derive(Default)]
pub struct Sharing {
    /// The first node of each fingerprint, among those of a declared type.
    pub twins: HashMap<String, NodeId>,
    /// The nodes of `derived` symbols that depend on no variable.
    pub constant_nodes: HashMap<NodeId, Type>,
    /// The function of each `derived` symbol that has been checked, if it can have one.
    pub derived: HashMap<usize, Option<usize>>,
    /// Uses of `derived` symbols, by declaration and arguments.
    pub instances: HashMap<String, Term>,
}

/// What the warnings and some errors have gathered so far.
#[derive(Default)]
pub struct Lints {
    /// The calls of `next` and `nth` on a node so far in this rule.
    pub advanced: Vec<(NodeId, usize)>,
    /// The fingerprints of the reply locations whose replies lead to the current rule.
    pub stale: Vec<String>,
    /// The scopes of the parameters of declarations that are lowered with no caller.
    pub unknown_arguments: BTreeSet<ScopeId>,
    pub warned: HashSet<String>,
    /// By the names that generated code has for them.
    pub copies: BTreeMap<String, Copied>,
    pub undeclared: HashSet<String>,
    /// The calls that can lose a `select`, and have no `late` block.
    pub losing_calls: Vec<(ProcessId, Span)>,
}

/// The named rules, `derived` symbols and processes that are written out where they are called.
#[derive(Default)]
pub struct Calls {
    /// The rule calls that are certain to run if the current rule does.
    pub in_force: Vec<String>,
    /// The declarations being inlined, outermost first.
    pub inlining: Vec<usize>,
    pub inlined: HashSet<usize>,
    /// Whether this text has been lowered before.
    pub is_repeat: bool,
    pub depth: usize,
    pub expansion: usize,
    /// Which process waits for which, and where.
    pub awaited: Vec<(ProcessId, ProcessId, Span)>,
}

/// The loops, blocks and `seq`s around the current rule.
#[derive(Default)]
pub struct Statements {
    /// Those around the current rule, in its callers too.
    pub open_loops: Vec<ScopeId>,
    /// The symbols that the `seq`s so far may change, once for each change, and whether that is likely.
    pub worked_on: Vec<(SymbolId, bool)>,
    /// Those of the innermost `seq`.
    pub watches: Vec<WatchId>,
    /// The watches that the calls on an owner, or on any, are to tell.
    pub watching: Vec<(Option<Owner>, WatchId)>,
    /// Whether the term that comes next is the start of a statement that is made for its effect.
    pub starts_statement: bool,
    /// The loops that `break` can leave, and whether each is only a block.
    pub labels: Vec<(Option<syn::Lifetime>, ScopeId, bool)>,
    pub open_blocks: Vec<OpenBlock>,
    /// Each `select` in whose `async` block the current rule is, outermost first.
    pub open_selects: Vec<OpenSelect>,
    /// The join whose sources are being started, and the type of the result of each so far.
    pub open_join: (PauseId, Vec<Type>),
}

/// The last number that was given out, for each sort of thing that has one.
#[derive(Default)]
pub struct Counts {
    pub numbers: usize,
    pub places: u64,
    /// How many rules so far do more if they are run twice.
    pub repeatable: usize,
    pub occurrences: usize,
    pub updates: usize,
}
